//! What became of a request: the one place that maps it to a word, a status and an answer.

use std::borrow::Cow;

use bytes::Bytes;
use http::header::{CONTENT_TYPE, RETRY_AFTER, X_CONTENT_TYPE_OPTIONS};
use http::{HeaderMap, HeaderName, HeaderValue, Response, StatusCode};

use crate::deliver::Failure;
use crate::scheme::{Fault, Rejection, Reply, ReplyBody};

const OUTCOME: HeaderName = HeaderName::from_static("hookproof-outcome");
const JSON: HeaderValue = HeaderValue::from_static("application/json");

macro_rules! outcomes {
    ($($name:ident = $word:literal, $status:ident;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Outcome { $($name),* }

        impl Outcome {
            pub const ALL: &[Self] = &[$(Self::$name),*];

            /// The same in the header, the body, the log and the metric.
            pub fn word(self) -> &'static str {
                match self { $(Self::$name => $word),* }
            }

            /// Unless the upstream or a handshake sets another.
            fn status(self) -> StatusCode {
                match self { $(Self::$name => StatusCode::$status),* }
            }
        }
    };
}

// None is 400, which tells some senders to stop retrying.
outcomes! {
    Delivered = "delivered", OK;
    UpstreamRefused = "upstream_refused", BAD_GATEWAY;
    Duplicate = "duplicate", OK;
    Queued = "queued", OK;
    Handshake = "handshake", OK;
    Allowed = "allowed", OK;
    MissingBody = "missing_body", UNAUTHORIZED;
    PartialBody = "partial_body", UNAUTHORIZED;
    MissingSignature = "missing_signature", UNAUTHORIZED;
    MalformedSignature = "malformed_signature", UNAUTHORIZED;
    BadSignature = "bad_signature", UNAUTHORIZED;
    Stale = "stale", UNAUTHORIZED;
    Replayed = "replayed", UNAUTHORIZED;
    WrongAddress = "wrong_address", FORBIDDEN;
    NoRoute = "no_route", NOT_FOUND;
    WrongMethod = "wrong_method", METHOD_NOT_ALLOWED;
    SlowBody = "slow_body", REQUEST_TIMEOUT;
    TooLarge = "too_large", PAYLOAD_TOO_LARGE;
    UpstreamUnreachable = "upstream_unreachable", BAD_GATEWAY;
    UpstreamTimeout = "upstream_timeout", GATEWAY_TIMEOUT;
    InFlight = "in_flight", SERVICE_UNAVAILABLE;
    Overloaded = "overloaded", SERVICE_UNAVAILABLE;
    StoreUnavailable = "store_unavailable", SERVICE_UNAVAILABLE;
    KeysUnavailable = "keys_unavailable", SERVICE_UNAVAILABLE;
}

impl Outcome {
    pub const OF_DELIVERY: [Self; 4] =
        [Self::Delivered, Self::UpstreamRefused, Self::UpstreamUnreachable, Self::UpstreamTimeout];

    pub fn is_problem(self) -> bool {
        !self.status().is_success()
    }

    /// The gateway's own answer. `reason` is one plain sentence that quotes nothing secret.
    pub fn because(self, reason: impl Into<Cow<'static, str>>) -> Answer {
        Answer { outcome: self, reason: reason.into(), detail: None, response: None }
    }
}

impl From<Fault> for Outcome {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::WrongMethod => Self::WrongMethod,
            Fault::Missing => Self::MissingSignature,
            Fault::Malformed => Self::MalformedSignature,
            Fault::Bad => Self::BadSignature,
            Fault::Stale => Self::Stale,
            Fault::TooLarge => Self::TooLarge,
        }
    }
}

#[derive(Debug)]
pub struct Answer {
    pub outcome: Outcome,
    pub reason: Cow<'static, str>,
    /// For the log alone, as it may name internal addresses.
    pub detail: Option<String>,
    /// Replaces the gateway's own JSON answer.
    response: Option<Box<Response<Bytes>>>,
}

impl From<Rejection> for Answer {
    fn from(rejection: Rejection) -> Self {
        Outcome::from(rejection.fault).because(rejection.reason)
    }
}

impl From<Failure> for Answer {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Timeout => Outcome::UpstreamTimeout
                .because("The application did not answer within the route's timeout."),
            Failure::Unreachable(cause) => Outcome::UpstreamUnreachable
                .because("The application could not be reached, or hung up.")
                .with_detail(cause),
        }
    }
}

impl Answer {
    pub fn relayed(response: Response<Bytes>) -> Self {
        let answer = match response.status() {
            status if status.is_success() => {
                Outcome::Delivered.because("The application accepted the event.")
            }
            status => Outcome::UpstreamRefused
                .because(format!("The application answered {}.", status.as_u16())),
        };
        Self { response: Some(Box::new(response)), ..answer }
    }

    pub fn handshake(reply: Reply, reason: &'static str) -> Self {
        let answer = Outcome::Handshake.because(reason);
        let (content_type, body) = match reply.body {
            ReplyBody::Usual if reply.status == StatusCode::NO_CONTENT => (JSON, Bytes::new()),
            ReplyBody::Usual => (JSON, answer.json()),
            ReplyBody::Json(json) => (JSON, json.into()),
            ReplyBody::Text(text) => {
                (HeaderValue::from_static("text/plain; charset=utf-8"), text.into())
            }
        };
        let mut response = Response::new(body);
        *response.status_mut() = reply.status;
        response.headers_mut().extend(reply.headers);
        response.headers_mut().insert(CONTENT_TYPE, content_type);
        response.headers_mut().insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        Self { response: Some(Box::new(response)), ..answer }
    }

    pub fn with_headers(self, headers: HeaderMap) -> Self {
        let mut response = self.own_response();
        response.headers_mut().extend(headers);
        Self { response: Some(Box::new(response)), ..self }
    }

    pub fn with_detail(self, detail: impl ToString) -> Self {
        Self { detail: Some(detail.to_string()), ..self }
    }

    /// The application's, if it answered.
    pub fn headers(&self) -> Option<&HeaderMap> {
        self.response.as_ref().map(|it| it.headers())
    }

    pub fn status(&self) -> StatusCode {
        self.response.as_ref().map_or(self.outcome.status(), |it| it.status())
    }

    pub fn into_response(mut self) -> Response<Bytes> {
        let mut response = self.response.take().map_or_else(|| self.own_response(), |it| *it);
        response.headers_mut().insert(OUTCOME, HeaderValue::from_static(self.outcome.word()));
        response
    }

    fn own_response(&self) -> Response<Bytes> {
        let mut response = Response::new(self.json());
        *response.status_mut() = self.outcome.status();
        response.headers_mut().insert(CONTENT_TYPE, JSON);
        if response.status() == StatusCode::SERVICE_UNAVAILABLE {
            response.headers_mut().insert(RETRY_AFTER, HeaderValue::from_static("5"));
        }
        response
    }

    fn json(&self) -> Bytes {
        #[derive(serde::Serialize)]
        struct Body<'a> {
            outcome: &'a str,
            reason: &'a str,
        }
        let mut json =
            serde_json::to_vec(&Body { outcome: self.outcome.word(), reason: &self.reason })
                .unwrap_or_default();
        json.push(b'\n');
        json.into()
    }
}
