//! Counts and logs each request once, when its answer is known.

use std::net::IpAddr;
use std::time::Duration;

use foldhash::HashMap;
use http::{HeaderMap, HeaderName, HeaderValue};
use parking_lot::Mutex;
use tokio::time::Instant;

use super::Answer;
use crate::scheme::Event;

/// For each outcome that is a problem, so that a flood of one kind hides no other.
const MOST_LINES_A_SECOND: u32 = 100;
const LONGEST_LOGGED_ID: usize = 200;
const TRACEPARENT: HeaderName = HeaderName::from_static("traceparent");

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RequestLog {
    All,
    Problems,
    Off,
}

/// What is learnt about a request on its way. It holds nothing secret.
#[derive(Default)]
pub struct Trail {
    pub client: Option<IpAddr>,
    pub traceparent: Option<HeaderValue>,
    /// When the body was complete.
    pub arrived: Option<Instant>,
    /// Only ever from a verified request.
    pub event_id: Option<Vec<u8>>,
    pub key: Option<[u8; 16]>,
    pub verified: bool,
    pub upstream_time: Option<Duration>,
    /// For a delivery from the queue.
    pub attempt: Option<u32>,
}

impl Trail {
    pub fn note(&mut self, event: &Event) {
        (self.verified, self.key) = (true, event.key);
        self.event_id.clone_from(&event.id);
    }

    /// The header, if it has the W3C form and so can hold nothing else.
    pub fn traceparent_in(headers: &HeaderMap) -> Option<HeaderValue> {
        let is_well_formed = |value: &&HeaderValue| {
            let parts = value.as_bytes().split(|byte| *byte == b'-');
            parts.clone().map(<[u8]>::len).eq([2, 32, 16, 2])
                && parts.flatten().all(u8::is_ascii_hexdigit)
        };
        headers.get(TRACEPARENT).filter(is_well_formed).cloned()
    }

    /// The event id, shortened and with control characters escaped.
    pub fn printable_id(&self) -> Option<String> {
        let id = self.event_id.as_deref()?;
        Some(printable(id.get(..LONGEST_LOGGED_ID).unwrap_or(id)))
    }
}

/// A stranger's text, with all that a terminal would act on or hide written as an escape.
pub fn printable(bytes: &[u8]) -> String {
    let is_harmless = |it: char| matches!(it, '"' | '\'' | '\\');
    String::from_utf8_lossy(bytes)
        .chars()
        .flat_map(|it| it.escape_debug().skip(usize::from(is_harmless(it))))
        .collect()
}

/// Writes request lines, and leaves out problems past a rate.
#[derive(Default)]
pub struct Logbook {
    /// Lines asked for since the last tick, by their kind.
    wanted: Mutex<HashMap<&'static str, u32>>,
}

impl Logbook {
    pub fn write(&self, setting: RequestLog, route: &str, answer: &Answer, trail: &Trail) {
        macro_rules! line {
            ($level:ident) => {
                tracing::$level!(
                    route,
                    outcome = answer.outcome.word(),
                    status = answer.status().as_u16(),
                    reason = &*answer.reason,
                    detail = answer.detail,
                    event_id = trail.printable_id(),
                    client = trail.client.map(tracing::field::display),
                    upstream_ms = trail.upstream_time.map(|it| it.as_millis() as u64),
                    traceparent = trail.traceparent.as_ref().and_then(|it| it.to_str().ok()),
                    attempt = trail.attempt,
                    "{}",
                    if trail.attempt.is_some() { "attempt" } else { "request" }
                )
            };
        }
        match (setting, answer.outcome.is_problem() || answer.detail.is_some()) {
            (RequestLog::Off, _) | (RequestLog::Problems, false) => {}
            (RequestLog::All, false) => line!(info),
            (_, true) if self.admits(answer.outcome.word()) => line!(warn),
            (_, true) => {}
        }
    }

    pub fn write_failed_handshake(
        &self,
        setting: RequestLog,
        error: &std::io::Error,
        client: IpAddr,
    ) {
        if setting != RequestLog::Off && self.admits("tls") {
            tracing::warn!(%client, %error, "TLS handshake failed");
        }
    }

    fn admits(&self, kind: &'static str) -> bool {
        let mut wanted = self.wanted.lock();
        let lines = wanted.entry(kind).or_default();
        *lines = lines.saturating_add(1);
        *lines <= MOST_LINES_A_SECOND
    }

    /// Starts the next second, and says what the last one left out.
    pub fn tick(&self) {
        let wanted = std::mem::take(&mut *self.wanted.lock());
        for (kind, lines) in wanted.into_iter().filter(|(_, lines)| *lines > MOST_LINES_A_SECOND) {
            tracing::warn!(
                kind,
                left_out = lines - MOST_LINES_A_SECOND,
                "too many lines; the metrics count them all"
            );
        }
    }
}
