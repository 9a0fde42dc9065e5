//! Check mode: an ingress asks whether to let a request through, and forwards it itself.
//!
//! The application's answer is never seen here, so no event is claimed or remembered. If it were,
//! the retry of a failed delivery would be taken for a duplicate and lost.

use bytes::Bytes;
use http::header::HOST;
use http::request::Parts;
use http::{HeaderMap, HeaderValue, Method, Response, StatusCode, Uri};
use hyper::body::Incoming;
use serde::de::IgnoredAny;
use tokio::time::Instant;

use super::flow::{Flow, replayed, store_is_full};
use super::report::Trail;
use super::{Answer, Hop, Outcome, Route};
use crate::deliver::{is_json_posing_as_form, poses_as_ours};
use crate::ledger::{Claim, Verdict};
use crate::scheme::{Accepted, Event};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CheckMode {
    pub dialect: Dialect,
    /// Below the ingress's own limit, so that a body which it cut short is too large here.
    pub max_body: usize,
}

/// Set by the configuration and never by a request, since each reads the other's answers wrongly.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    Envoy,
    Traefik,
}

impl Dialect {
    /// Makes the ingress's call look like the sender's request, and returns the hop as the sender saw it.
    pub(super) fn restore(self, head: &mut Parts, hop: &Hop) -> Result<Hop, Answer> {
        let header = |name| head.headers.get(name).map(HeaderValue::as_bytes);
        let hop = Hop::new(hop.address, header("x-forwarded-proto") == Some(b"https"));
        // Read as Envoy's, every call of Traefik's would be for the route on `/`.
        if self == Self::Envoy && head.headers.contains_key("x-forwarded-uri") {
            return Err(Outcome::NoRoute
                .because("This looks like a call from Traefik, and check.dialect is envoy."));
        }
        if self == Self::Traefik {
            let method = header("x-forwarded-method").and_then(|it| Method::from_bytes(it).ok());
            let uri = header("x-forwarded-uri").and_then(|it| Uri::try_from(it).ok());
            let (Some(method), Some(uri), Some(host)) =
                (method, uri, head.headers.get("x-forwarded-host").cloned())
            else {
                return Err(Outcome::NoRoute.because(
                    "This is no forwardAuth call: X-Forwarded-Method, -Uri or -Host is missing.",
                ));
            };
            (head.method, head.uri) = (method, uri);
            head.headers.insert(HOST, host);
        }
        Ok(hop)
    }

    /// Envoy takes a 5xx for a fault of ours, and may be set to let the request through then.
    pub fn adapt(self, mut response: Response<Bytes>) -> Response<Bytes> {
        if self == Self::Envoy && response.status().is_server_error() {
            *response.status_mut() = StatusCode::TOO_MANY_REQUESTS;
        }
        response
    }

    fn check_body_is_whole(self, head: &Parts, body: &[u8]) -> Result<(), Answer> {
        let partial = head.headers.get("x-envoy-auth-partial-body");
        if self == Self::Envoy && partial.is_some_and(|it| it != "false") {
            return Err(Outcome::PartialBody.because(
                "Envoy passed only part of the body; set allow_partial_message to false.",
            ));
        }
        // An empty body cannot be told from one that was withheld.
        if body.is_empty() {
            return Err(Outcome::MissingBody.because(match self {
                Self::Envoy => "The check came without a body; set with_request_body in Envoy.",
                Self::Traefik => "The check came without a body; set forwardBody in Traefik.",
            }));
        }
        Ok(())
    }
}

impl Flow<'_> {
    pub async fn check(
        &self,
        mode: CheckMode,
        head: Parts,
        body: Incoming,
        trail: &mut Trail,
    ) -> Result<Answer, Answer> {
        let Self { gateway, settings, route, .. } = *self;
        self.admit(&head, trail)?;
        let max_body = route.verifier.policy.max_body.min(mode.max_body);
        let read = gateway.budget.read(body, max_body, settings.body_limits).await;
        let (body, _share) = read.map_err(|refusal| match refusal.outcome {
            Outcome::TooLarge if max_body == mode.max_body => Outcome::TooLarge
                .because(format!("The body is over check.max_body of {max_body} bytes.")),
            _ => refusal,
        })?;
        trail.arrived = Some(Instant::now());
        if !route.verifier.scheme.is_unverified() {
            mode.dialect.check_body_is_whole(&head, &body)?;
        }

        let accepted = self.verify(&head, &body).await?;
        refuse_what_needs_rewriting(route, &head, &body)?;
        let no_event = Event::default();
        let event = match &accepted {
            Accepted::Event(verified) => verified.event(),
            Accepted::Handshake(reply) if reply.verified => &no_event,
            Accepted::Handshake(_) => {
                return Err(Outcome::MissingSignature
                    .because("This handshake is not signed, and only proxy mode can answer it."));
            }
        };
        trail.note(event);
        self.bind_nonce(event).await?;

        let mut headers = HeaderMap::new();
        route.label.write(event, &mut headers);
        if mode.dialect == Dialect::Envoy {
            remove_through_envoy(route, &head, &mut headers);
        }
        Ok(Outcome::Allowed.because("The request is verified.").with_headers(headers))
    }

    async fn bind_nonce(&self, event: &Event) -> Result<(), Answer> {
        let claim = Claim { event: None, sequence: None, ..self.claim_for(event) };
        let ledger = &self.gateway.ledger;
        match ledger.claim(&claim).await.map_err(|trouble| self.store_unavailable(trouble))? {
            Verdict::Replayed => return Err(replayed()),
            Verdict::Full => return Err(store_is_full()),
            // A nonce that proxy mode has seen stands for an event, which is not ours to hold.
            Verdict::Granted(ticket) => drop(ledger.release(&claim, ticket).await),
            Verdict::Committed | Verdict::InFlight(_) => {}
        }
        Ok(())
    }
}

/// Proxy mode makes these safe by changing them. Here the application would get them as they are.
fn refuse_what_needs_rewriting(route: &Route, head: &Parts, body: &[u8]) -> Result<(), Answer> {
    let members = || {
        serde_json::from_slice::<foldhash::HashMap<String, IgnoredAny>>(body)
            .map_or(0, |it| it.len())
    };
    if route.verifier.scheme.payload.is_some() && members() != 1 {
        return Err(Outcome::BadSignature
            .because("The body has fields beside its token, which are not signed."));
    }
    if is_json_posing_as_form(&head.headers, body) {
        return Err(Outcome::BadSignature.because("The body is JSON that is labelled as a form."));
    }
    Ok(())
}

/// Asks Envoy to drop the secret, and headers of ours that it would not overwrite.
fn remove_through_envoy(route: &Route, head: &Parts, headers: &mut HeaderMap) {
    let posing = head.headers.keys().filter(|name| poses_as_ours(name));
    let names = posing
        .chain(&route.label.secret_headers)
        .map(|it| it.as_str())
        .chain(["hookproof-event-id", "hookproof-sequence"]);
    let names: Vec<_> = names.filter(|name| !headers.contains_key(*name)).collect();
    if let Ok(list) = HeaderValue::try_from(names.join(",")) {
        headers.insert("x-envoy-auth-headers-to-remove", list);
    }
}
