//! One route, ready to use.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use tokio::sync::Notify;
use tokio::time::Instant;

use super::metrics::RouteMetrics;
use super::report::Trail;
use super::throttle::{Allowance, Throttle};
use super::{Answer, Outcome};
use crate::deliver::{Label, Parcel, Seal, Upstream};
use crate::keys::{Fetcher, RemoteKeys};
use crate::scheme::{Protection, Verifier};

/// A lease outlasts its delivery by this much, to leave time for settling.
const LEASE_MARGIN: Duration = Duration::from_secs(3);

pub struct Route {
    pub host: Option<String>,
    pub path: RoutePath,
    pub public_url: Option<PublicUrl>,
    /// Empty allows every address.
    pub allow_from: Vec<IpNet>,
    pub allowance: Allowance,
    pub throttle: Arc<Throttle>,
    pub verifier: Verifier,
    pub remote_keys: Option<Arc<RemoteKeys>>,
    /// For handshakes that call the sender back.
    pub fetcher: Option<Fetcher>,
    pub label: Label,
    pub seal: Seal,
    /// `None` for a route that only check mode serves.
    pub upstream: Option<Arc<Upstream>>,
    pub timeout: Duration,
    pub queue: Queueing,
}

/// A route that has stopped queueing still delivers its leftovers by these settings.
pub struct Queueing {
    pub enabled: bool,
    pub capacity: u64,
    pub retry_period: Duration,
    pub reorder_window: Option<Duration>,
    /// Wakes the route's worker.
    pub stirred: Arc<Notify>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum RoutePath {
    Exact(String),
    /// Ends in a slash.
    Prefix(String),
}

/// The URL that the sender was given, in its own spelling.
#[derive(Clone, Debug)]
pub struct PublicUrl {
    pub origin: String,
    /// Empty where the request's own path is the public one.
    pub path: String,
    pub query: Option<String>,
}

impl Route {
    pub fn name(&self) -> &str {
        &self.verifier.policy.route
    }

    /// Its host, if it has one, and its path.
    pub fn address(&self) -> String {
        format!("{}{}", self.host.as_deref().unwrap_or_default(), self.path)
    }

    pub fn delivery(&self) -> &'static str {
        match (&self.upstream, self.queue.enabled) {
            (None, _) => "check mode",
            (Some(_), true) => "queue",
            (Some(_), false) => "direct",
        }
    }

    pub fn protection(&self) -> Protection {
        match self.upstream {
            Some(_) => self.verifier.protection(),
            None => self.verifier.protection_without_dedupe(),
        }
    }

    pub(super) fn lease(&self) -> Duration {
        self.timeout + LEASE_MARGIN
    }

    pub(super) fn upstream(&self) -> Result<&Upstream, Answer> {
        self.upstream.as_deref().ok_or_else(|| {
            Outcome::NoRoute.because("This route has no upstream, so it is for check mode only.")
        })
    }

    /// One attempt to hand a parcel to the application.
    pub(super) async fn deliver(
        &self,
        mut parcel: Parcel,
        metrics: &RouteMetrics,
        trail: &mut Trail,
    ) -> Answer {
        let upstream = match self.upstream() {
            Ok(upstream) => upstream,
            Err(none) => return none,
        };
        self.seal.apply(&mut parcel);
        let started = Instant::now();
        let result = upstream.deliver(parcel, started + self.timeout).await;
        let taken = started.elapsed();
        metrics.upstream_seconds.observe(taken.as_secs_f64());
        trail.upstream_time = Some(taken);
        result.map_or_else(Answer::from, Answer::relayed)
    }

    pub fn allows(&self, client: Option<IpAddr>) -> bool {
        self.allow_from.is_empty()
            || client.is_some_and(|it| self.allow_from.iter().any(|range| range.contains(&it)))
    }

    /// Takes over what the route's last version had counted and fetched.
    pub(super) fn succeed(&mut self, last: &Self) {
        self.throttle = last.throttle.clone();
        self.queue.stirred = last.queue.stirred.clone();
        if let (Some(keys), Some(last)) = (&mut self.remote_keys, &last.remote_keys)
            && keys.has_same_sources(last)
        {
            *keys = last.clone();
        }
    }

    /// The URL that the sender called, for a request that came with this path and query.
    pub fn url_of_request(&self, public: &PublicUrl, path: &str, query: Option<&str>) -> String {
        match &self.path {
            RoutePath::Exact(_) if !public.path.is_empty() || path == "/" => {
                public.with(&public.path, query)
            }
            // A public path that ends in a slash stands for the prefix. Any other is one whole path.
            RoutePath::Prefix(prefix) if public.path.len() > 1 => {
                match public.path.strip_suffix('/') {
                    Some(stem) if public.path != path => public.with(
                        &format!("{stem}{}", path.get(prefix.len() - 1..).unwrap_or_default()),
                        query,
                    ),
                    _ => public.with(&public.path, query),
                }
            }
            _ => public.with(path, query),
        }
    }
}

impl std::fmt::Display for RoutePath {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Exact(path) => f.write_str(path),
            Self::Prefix(prefix) => write!(f, "{prefix}*"),
        }
    }
}

impl PublicUrl {
    pub fn as_written(&self) -> String {
        self.with(&self.path, None)
    }

    /// The request's own query comes first, because that is the one the application gets.
    fn with(&self, path: &str, query: Option<&str>) -> String {
        match query.or(self.query.as_deref()) {
            Some(query) => format!("{}{path}?{query}", self.origin),
            None => format!("{}{path}", self.origin),
        }
    }
}
