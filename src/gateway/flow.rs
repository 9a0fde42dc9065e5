//! One request's way: read, verify, claim, deliver, settle.

use bytes::Bytes;
use http::request::Parts;
use hyper::body::Incoming;
use tokio::time::Instant;

use super::metrics::RouteMetrics;
use super::origin::Origin;
use super::report::Trail;
use super::{Answer, Gateway, Outcome, Route, Settings, join_burst, now};
use crate::deliver::Parcel;
use crate::ledger::{Claim, Guard, Letter, Ticket, Unavailable, Verdict};
use crate::scheme::{Accepted, Event, Reply, Request};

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
        route.upstream()?;
        self.admit(&head, trail)?;

        let (body, _share) =
            gateway.budget.read(body, route.verifier.policy.max_body, settings.body_limits).await?;
        trail.arrived = Some(Instant::now());

        // Nothing is written to the ledger before this has passed.
        let verified = match self.verify(&head, &body).await? {
            Accepted::Event(verified) => verified,
            Accepted::Handshake(reply) => return self.shake_hands(reply).await,
        };
        trail.note(verified.event());
        let claim = self.claim_for(verified.event());
        let parcel =
            Parcel::new(&verified, head, &route.label, origin.hop, origin.is_trusted_proxy());
        if route.queue.enabled {
            return Box::pin(self.enqueue(claim, &parcel, trail)).await;
        }

        let ticket = self.claim(&claim, None).await?;

        join_burst().await;
        // Throttled after the claim, so that neither forgeries nor replays use up the allowance.
        let answer = match route.throttle.admit(route.allowance) {
            Ok(_slot) => route.deliver(parcel, self.metrics, trail).await,
            Err(refusal) => refusal,
        };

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
            lease: self.route.lease(),
            remember: self.route.verifier.policy.dedupe_ttl,
        }
    }

    async fn enqueue(
        &self,
        claim: Claim<'_>,
        parcel: &Parcel,
        trail: &Trail,
    ) -> Result<Answer, Answer> {
        let queue = &self.route.queue;
        let payload = parcel
            .to_stored()
            .ok_or_else(|| Outcome::TooLarge.because("The body is too large to queue."))?;
        // A route that reorders counts its gaps as it delivers, not as events arrive.
        let (position, sequence) = if queue.reorder_window.is_some() {
            (claim.sequence, None)
        } else {
            (None, claim.sequence)
        };
        let letter =
            Letter { payload, event_id: trail.printable_id(), position, capacity: queue.capacity };
        self.claim(&Claim { sequence, ..claim }, Some(&letter)).await?;
        queue.stirred.notify_one();
        Ok(Outcome::Queued.because("The event is stored, and will be delivered."))
    }

    /// Waits while another copy of the event is in flight, since that delivery may yet fail.
    async fn claim(&self, claim: &Claim<'_>, letter: Option<&Letter>) -> Result<Ticket, Answer> {
        let ledger = &self.gateway.ledger;
        let mut patience = None;
        loop {
            let verdict = match letter {
                None => ledger.claim(claim).await,
                Some(letter) => Box::pin(ledger.enqueue(claim, letter)).await,
            };
            match verdict.map_err(|trouble| self.store_unavailable(trouble))? {
                Verdict::Granted(ticket)
                    if patience.is_some()
                        && letter.is_none()
                        && self.gateway.winding_down.is_cancelled() =>
                {
                    let _ = ledger.release(claim, ticket).await;
                    return Err(Outcome::InFlight.because(
                        "The gateway is shutting down, and another copy's delivery failed.",
                    ));
                }
                Verdict::Granted(ticket) => {
                    self.metrics.count_order(ticket.order);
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
                Verdict::Full if letter.is_some() => {
                    return Err(Outcome::Overloaded.because("The route's queue is full."));
                }
                Verdict::Full => return Err(store_is_full()),
            }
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
