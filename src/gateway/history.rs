//! The latest requests and attempts, for the admin page. It holds no bodies and no headers.

use std::borrow::Cow;
use std::collections::VecDeque;

use parking_lot::Mutex;
use serde::Serialize;

use super::report::Trail;
use super::{Answer, Outcome, now};

/// For verified requests and for the others, so that a flood of forgeries cannot push the rest out.
const KEPT_OF_EACH: usize = 500;

#[derive(Clone, Serialize)]
pub struct Record {
    /// Counts up from 1.
    pub number: u64,
    pub time: i64,
    pub route: String,
    pub outcome: &'static str,
    pub status: u16,
    pub reason: Cow<'static, str>,
    pub event_id: Option<String>,
    /// The event's key in the ledger, in hex.
    pub key: Option<String>,
    pub upstream_status: Option<u16>,
    /// For a delivery from the queue.
    pub attempt: Option<u32>,
}

#[derive(Default)]
pub struct History(Mutex<Rings>);

#[derive(Default)]
struct Rings {
    verified: VecDeque<Record>,
    others: VecDeque<Record>,
    last_number: u64,
}

impl History {
    pub fn add(&self, route: &str, answer: &Answer, trail: &Trail) {
        let status = answer.status().as_u16();
        let record = Record {
            number: 0,
            time: now(),
            route: route.into(),
            outcome: answer.outcome.word(),
            status,
            reason: answer.reason.clone(),
            event_id: trail.printable_id(),
            key: trail.key.map(hex::encode),
            upstream_status: matches!(
                answer.outcome,
                Outcome::Delivered | Outcome::UpstreamRefused
            )
            .then_some(status),
            attempt: trail.attempt,
        };
        let rings = &mut *self.0.lock();
        rings.last_number += 1;
        let ring = if trail.verified || trail.attempt.is_some() {
            &mut rings.verified
        } else {
            &mut rings.others
        };
        if ring.len() == KEPT_OF_EACH {
            ring.pop_front();
        }
        ring.push_back(Record { number: rings.last_number, ..record });
    }

    /// The newest first.
    pub fn records(&self) -> Vec<Record> {
        let rings = self.0.lock();
        let mut records: Vec<_> = rings.verified.iter().chain(&rings.others).cloned().collect();
        drop(rings);
        records.sort_unstable_by_key(|it| std::cmp::Reverse(it.number));
        records
    }
}
