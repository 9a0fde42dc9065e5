//! One request's way: read, verify, claim, deliver, settle.

use std::sync::atomic::Ordering;
use std::time::Duration;

use bytes::Bytes;
use http::request::Parts;
use hyper::body::Incoming;
use tokio::time::Instant;

use super::metrics::RouteMetrics;
use super::origin::Origin;
use super::report::Trail;
use super::{Answer, Gateway, Outcome, Route, Settings, now};
use crate::deliver::{Parcel, Upstream};
use crate::ledger::{Claim, Guard, Order, Ticket, Unavailable, Verdict};
use crate::scheme::{Accepted, Event, Reply, Request};

/// A lease outlasts its delivery by this much, to leave time for settling.
const LEASE_MARGIN: Duration = Duration::from_secs(3);

pub struct Flow<'a> {
    pub gateway: &'a Gateway,
    pub settings: &'a Settings,
    pub route: &'a Route,
    pub metrics: &'a RouteMetrics,
    pub origin: Origin<'a>,
}

impl Flow<'_> {
    /// Every step may end the request early with its own answer, which is the `Err`.
    pub async fn run(
        &self,
        head: Parts,
        body: Incoming,
        trail: &mut Trail,
    ) -> Result<Answer, Answer> {
        let Self { gateway, settings, route, origin, .. } = *self;
        let upstream = route.upstream.as_ref().ok_or_else(|| {
            Outcome::NoRoute.because("This route has no upstream, so it is for check mode only.")
        })?;
        self.admit(&head, trail)?;

        let (body, _share) =
            gateway.budget.read(body, route.verifier.policy.max_body, settings.body_limits).await?;
        trail.arrived = Some(Instant::now());

        // Nothing is written to the ledger before this has passed.
        let verified = match self.verify(&head, &body).await? {
            Accepted::Event(verified) => verified,
            Accepted::Handshake(reply) => return self.shake_hands(reply).await,
        };
        trail.event_id.clone_from(&verified.event().id);

        let claim = self.claim_for(verified.event());
        let ticket = self.claim(&claim).await?;

        let parcel =
            Parcel::new(&verified, head, &route.label, origin.hop, origin.is_trusted_proxy());
        let (Ok(answer) | Err(answer)) = self.deliver(upstream, parcel, trail).await;

        let settled = match answer.outcome {
            Outcome::Delivered => gateway.ledger.commit(&claim, ticket).await,
            _ => gateway.ledger.release(&claim, ticket).await,
        };
        // What the application did stands, whatever the store says now.
        Ok(match settled {
            Ok(()) => answer,
            Err(trouble) => {
                gateway.metrics.store_errors.inc();
                answer.with_detail(format!("the store could not record this: {trouble}"))
            }
        })
    }

    /// What can be refused before the body is read.
    pub(super) fn admit(&self, head: &Parts, trail: &Trail) -> Result<(), Answer> {
        if !self.route.allows(trail.client) {
            return Err(Outcome::WrongAddress
                .because("The request's address is not in the route's allow_from."));
        }
        Ok(self.route.verifier.check_method(&head.method)?)
    }

    pub(super) async fn verify(&self, head: &Parts, body: &Bytes) -> Result<Accepted, Answer> {
        let Route { verifier, remote_keys, .. } = self.route;
        let url = if verifier.signs_url() {
            self.origin.public_url(self.route, head)
        } else {
            String::new()
        };
        let query = head.uri.query().unwrap_or_default();
        let request =
            Request { method: &head.method, url: &url, query, headers: &head.headers, body };
        // Freshness is judged on arrival, not after a slow fetch of keys.
        let arrival = now();
        let fetched = match (remote_keys, verifier.key_source(request)?) {
            (Some(remote), Some(source)) => {
                Box::pin(remote.find(&source)).await.map_err(|why| {
                    Outcome::KeysUnavailable
                        .because("The sender's keys cannot be fetched right now.")
                        .with_detail(why)
                })?
            }
            _ => Vec::new(),
        };
        Ok(verifier.verify(request, &fetched, arrival)?)
    }

    async fn shake_hands(&self, mut reply: Reply) -> Result<Answer, Answer> {
        let (Some(url), Some(fetcher)) = (reply.call.take(), &self.route.fetcher) else {
            return Ok(Answer::handshake(reply, "The gateway answered the sender's handshake."));
        };
        if !self.route.verifier.may_call(&url) {
            let answer = Answer::handshake(
                reply,
                "The callback is not on the sender's own origin, so it was not called.",
            );
            return Ok(answer.with_detail("the webhook is not activated"));
        }
        match Box::pin(fetcher.call(&url)).await {
            Ok(()) => Ok(Answer::handshake(
                reply,
                "The gateway called the sender back to activate the webhook.",
            )),
            Err(why) => Err(Outcome::UpstreamUnreachable
                .because("The handshake's callback failed.")
                .with_detail(why)),
        }
    }

    pub(super) fn claim_for(&self, event: &Event) -> Claim<'_> {
        if event.unreadable {
            self.metrics.unreadable_ids.inc();
        }
        Claim {
            route: self.route.name(),
            event: event.key,
            guard: event.guard.map(|it| Guard {
                key: it.key,
                content: it.content,
                lifetime: it.lifetime,
            }),
            sequence: event.sequence,
            lease: self.route.timeout + LEASE_MARGIN,
            remember: self.route.verifier.policy.dedupe_ttl,
        }
    }

    /// Waits while another copy of the event is in flight, since that delivery may yet fail.
    async fn claim(&self, claim: &Claim<'_>) -> Result<Ticket, Answer> {
        let ledger = &self.gateway.ledger;
        let mut patience = None;
        loop {
            match ledger.claim(claim).await.map_err(|trouble| self.store_unavailable(trouble))? {
                Verdict::Granted(ticket)
                    if patience.is_some() && self.gateway.winding_down.load(Ordering::Relaxed) =>
                {
                    let _ = ledger.release(claim, ticket).await;
                    return Err(Outcome::InFlight.because(
                        "The gateway is shutting down, and another copy's delivery failed.",
                    ));
                }
                Verdict::Granted(ticket) => {
                    self.count(ticket.order);
                    return Ok(ticket);
                }
                Verdict::InFlight(event) => {
                    let deadline =
                        *patience.get_or_insert_with(|| Instant::now() + self.route.timeout);
                    if Instant::now() >= deadline {
                        return Err(Outcome::InFlight
                            .because("Another copy of this event is still being delivered."));
                    }
                    ledger.wait(event, deadline).await;
                }
                Verdict::Committed => {
                    return Err(Outcome::Duplicate.because("This event was accepted before."));
                }
                Verdict::Replayed => return Err(replayed()),
                Verdict::Full => return Err(store_is_full()),
            }
        }
    }

    /// Throttled after the claim, so that neither forgeries nor replays use up the allowance.
    async fn deliver(
        &self,
        upstream: &Upstream,
        mut parcel: Parcel,
        trail: &mut Trail,
    ) -> Result<Answer, Answer> {
        let _slot = self.route.throttle.admit(self.route.allowance)?;
        self.route.seal.apply(&mut parcel);
        let started = Instant::now();
        let result = upstream.deliver(&parcel, started + self.route.timeout).await;
        let taken = started.elapsed();
        self.metrics.upstream_seconds.observe(taken.as_secs_f64());
        trail.upstream_time = Some(taken);
        result.map(Answer::relayed).map_err(Answer::from)
    }

    fn count(&self, order: Order) {
        match order {
            Order::InTurn => {}
            Order::AfterGap(skipped) => self.metrics.sequence_gaps.inc_by(skipped),
            Order::Late => self.metrics.sequence_late.inc(),
        }
    }

    pub(super) fn store_unavailable(&self, trouble: Unavailable) -> Answer {
        self.gateway.metrics.store_errors.inc();
        Outcome::StoreUnavailable
            .because("The gateway cannot use its store right now.")
            .with_detail(trouble)
    }
}

pub(super) fn replayed() -> Answer {
    Outcome::Replayed.because("This nonce was used before, with another body.")
}

pub(super) fn store_is_full() -> Answer {
    Outcome::Overloaded.because("The ledger is full of live claims or replay guards.")
}
