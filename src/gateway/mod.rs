//! Takes a request from its route to its answer. [`flow`] has the steps in order.

mod body;
mod burst;
mod check;
mod console;
mod flow;
mod history;
mod metrics;
mod origin;
mod outcome;
mod report;
mod route;
mod router;
mod throttle;
mod upkeep;
mod worker;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::SystemTime;

use arc_swap::ArcSwap;
use bytes::Bytes;
use foldhash::HashMap;
use http::header::ALLOW;
use http::{HeaderValue, Request, Response};
use hyper::body::Incoming;
use ipnet::IpNet;
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub use body::BodyLimits;
pub use burst::join_burst;
pub use check::{CheckMode, Dialect};
pub use console::{Forget, Mend, Unavailable};
pub use outcome::{Answer, Outcome};
pub use report::{RequestLog, printable};
pub use route::{PublicUrl, Queueing, Route, RoutePath};
pub use throttle::{Allowance, Rate};

pub use crate::deliver::Hop;
use crate::ledger::{Backlog, Ledger, Store};
use crate::scheme::{Secret, UnixMillis};
use body::Budget;
use flow::Flow;
use history::History;
use metrics::{Metrics, RouteMetrics};
use origin::Origin;
use report::{Logbook, Trail};
use router::Router;

/// All that can change while the gateway runs.
pub struct Settings {
    pub routes: Vec<Route>,
    pub trusted_proxies: Vec<IpNet>,
    pub body_limits: BodyLimits,
    pub request_log: RequestLog,
    pub admin_token: Option<Secret>,
}

/// Settings in use. A request keeps the ones that it started with.
struct Active {
    settings: Settings,
    router: Router,
    positions: HashMap<String, usize>,
    /// In the order of the routes.
    metrics: Vec<RouteMetrics>,
}

pub struct Gateway {
    active: ArcSwap<Active>,
    ledger: Ledger,
    /// As last read from the store.
    backlogs: ArcSwap<Vec<Backlog>>,
    /// The routes among those that are no longer configured.
    orphans: Mutex<Vec<String>>,
    workers: TaskTracker,
    winding_down: CancellationToken,
    history: History,
    budget: Budget,
    logbook: Logbook,
    metrics: Metrics,
}

impl Gateway {
    pub fn new(settings: Settings, ledger: Ledger) -> prometheus::Result<Self> {
        let metrics = Metrics::new()?;
        metrics.requests("", Outcome::NoRoute);
        let active = ArcSwap::from_pointee(Active::new(settings, &metrics));
        Ok(Self {
            active,
            ledger,
            backlogs: ArcSwap::default(),
            orphans: Mutex::default(),
            workers: TaskTracker::new(),
            winding_down: CancellationToken::new(),
            history: History::default(),
            budget: Budget::default(),
            logbook: Logbook::default(),
            metrics,
        })
    }

    /// Answers a request. The future must be run to its end even if the sender hangs up, or a
    /// claim would stay until its lease runs out.
    pub fn proxy(
        &self,
        request: Request<Incoming>,
        hop: &Hop,
    ) -> impl Future<Output = Response<Bytes>> {
        self.handle(None, request, hop)
    }

    /// Tells an ingress whether to let a request through.
    pub async fn check(
        &self,
        mode: CheckMode,
        call: Request<Incoming>,
        hop: &Hop,
    ) -> Response<Bytes> {
        let (mut head, body) = call.into_parts();
        match mode.dialect.restore(&mut head, hop) {
            Ok(hop) => self.handle(Some(mode), Request::from_parts(head, body), &hop).await,
            Err(answer) => self.refuse(answer, Some(hop.address)),
        }
    }

    async fn handle(
        &self,
        check: Option<CheckMode>,
        request: Request<Incoming>,
        hop: &Hop,
    ) -> Response<Bytes> {
        let active = self.active.load_full();
        let settings = &active.settings;
        let (head, body) = request.into_parts();
        let origin = Origin { hop, trusted_proxies: &settings.trusted_proxies };
        let mut trail = Trail {
            client: origin.client(&head),
            traceparent: Trail::traceparent_in(&head.headers),
            ..Trail::default()
        };

        let host = origin::without_port(origin::authority(&head));
        let Some((route, metrics)) = active.find(host, head.uri.path()) else {
            return self.refuse(
                Outcome::NoRoute.because("No route matches this host and path."),
                trail.client,
            );
        };
        let flow = Flow { gateway: self, settings, route, metrics, origin };
        let (Ok(answer) | Err(answer)) = match check {
            None => flow.run(head, body, &mut trail).await,
            Some(mode) => Box::pin(flow.check(mode, head, body, &mut trail)).await,
        };

        metrics.requests(answer.outcome).inc();
        if let Some(arrived) = trail.arrived {
            let own_time =
                arrived.elapsed().saturating_sub(trail.upstream_time.unwrap_or_default());
            metrics.gateway_seconds.observe(own_time.as_secs_f64());
        }
        self.report(settings, route.name(), &answer, &trail);
        finish(answer, route)
    }

    /// Counts, logs and answers a request that belongs to no route.
    pub fn refuse(&self, answer: Answer, client: Option<IpAddr>) -> Response<Bytes> {
        self.metrics.requests("", answer.outcome).inc();
        self.report(
            &self.active.load().settings,
            "",
            &answer,
            &Trail { client, ..Trail::default() },
        );
        answer.into_response()
    }

    fn report(&self, settings: &Settings, route: &str, answer: &Answer, trail: &Trail) {
        self.logbook.write(settings.request_log, route, answer, trail);
        if settings.admin_token.is_some() {
            self.history.add(route, answer, trail);
        }
    }

    pub fn note_failed_handshake(&self, error: &std::io::Error, client: IpAddr) {
        self.metrics.tls_failures.inc();
        self.logbook.write_failed_handshake(self.active.load().settings.request_log, error, client);
    }

    /// Requests under way finish with the old settings. The ledger stays.
    pub fn reload(&self, mut settings: Settings, store: &Store) {
        let active = self.active.load();
        for route in &mut settings.routes {
            active.named(route.name()).into_iter().for_each(|(last, _)| route.succeed(last));
        }
        self.ledger.reconfigure(store);
        self.active.store(Arc::new(Active::new(settings, &self.metrics)));
    }

    pub fn count_reload(&self, succeeded: bool) {
        self.metrics.count_reload(succeeded);
    }

    pub fn render_metrics(&self) -> String {
        self.metrics.render(self.ledger.census(), self.budget.used())
    }
}

impl Active {
    fn new(settings: Settings, metrics: &Metrics) -> Self {
        let routes = settings.routes.iter();
        let router = Router::new(routes.clone().map(|route| (route.host.as_deref(), &route.path)));
        let positions = routes.clone().map(|route| route.name().to_owned()).zip(0..).collect();
        let metrics = routes.map(|route| metrics.route(route)).collect();
        Self { settings, router, positions, metrics }
    }

    fn find(&self, host: &str, path: &str) -> Option<(&Route, &RouteMetrics)> {
        self.at(self.router.find(host, path)?)
    }

    fn named(&self, name: &str) -> Option<(&Route, &RouteMetrics)> {
        self.at(*self.positions.get(name)?)
    }

    fn at(&self, position: usize) -> Option<(&Route, &RouteMetrics)> {
        self.settings.routes.get(position).zip(self.metrics.get(position))
    }
}

/// Fits the answer to what the route's sender expects.
fn finish(answer: Answer, route: &Route) -> Response<Bytes> {
    let scheme = &route.verifier.scheme;
    let outcome = answer.outcome;
    let mut response = answer.into_response();
    if outcome == Outcome::WrongMethod {
        let methods: Vec<_> = scheme.methods.iter().map(http::Method::as_str).collect();
        response
            .headers_mut()
            .extend(HeaderValue::try_from(methods.join(", ")).ok().map(|it| (ALLOW, it)));
    }
    if let Some(status) =
        scheme.success_status.filter(|_| matches!(outcome, Outcome::Delivered | Outcome::Duplicate))
    {
        *response.status_mut() = status;
    }
    response
}

pub fn now() -> UnixMillis {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as UnixMillis)
}
