//! The durable queue's side of the ledger. What a letter holds means nothing here.

use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{Claim, Key, Ledger, Unavailable, Verdict};

#[derive(Clone)]
pub struct Letter {
    pub payload: Bytes,
    /// For people to find it by.
    pub event_id: Option<String>,
    /// Its sequence number, on a route that delivers in order.
    pub position: Option<u64>,
    /// How many the route may hold, dead letters included.
    pub capacity: u64,
}

/// A stored letter, without its payload. Times are milliseconds since 1970.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Entry {
    pub id: u64,
    pub event_id: Option<String>,
    pub dead: bool,
    pub received: i64,
    /// When its retry period began: at the first attempt after its receipt or replay. Until then, 0.
    pub since: i64,
    /// When it may next be tried.
    pub due: i64,
    pub attempts: u32,
    pub last_error: Option<String>,
    /// Twenty digits, which sort as text, or empty. A replayed dead letter has `-` before them, so
    /// that it keeps its place among its like and cannot be taken for a counter starting again.
    pub position: String,
}

/// A letter that is leased for one attempt.
pub struct Job {
    pub entry: Entry,
    pub payload: Bytes,
}

#[derive(Clone, Copy)]
pub enum Pick {
    /// At most this many of those that are due.
    Due(usize),
    /// This one, if the [`Line`] that showed it still stands.
    Head { id: u64, expected: Option<u64> },
}

pub struct Batch {
    pub jobs: Vec<Job>,
    /// Until another is due, where that is known.
    pub next_due: Option<Duration>,
}

/// The front of a route that delivers in order, when none of its letters is leased.
pub struct Line {
    /// The one with the lowest position, or the next in turn if that arrived earlier. So a counter
    /// that starts again does not overtake the old one's backlog.
    pub head: Entry,
    pub ready_in: Duration,
    pub longest_wait: Duration,
    /// The position that is next in turn.
    pub expected: Option<u64>,
}

#[derive(Clone)]
pub enum Fate {
    Delivered,
    Retry { after: Duration, error: String },
    Dead { error: String },
}

#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Backlog {
    pub route: String,
    pub waiting: u64,
    pub dead: u64,
    pub oldest_age_seconds: f64,
}

/// What an operator can do to a letter.
#[derive(Clone, Copy, Debug)]
pub enum Mend {
    /// Makes it due now. A dead letter gets a new retry period.
    Replay,
    Drop,
}

impl Entry {
    pub fn position(&self) -> Option<u64> {
        self.position.parse().ok()
    }

    pub fn was_dead(&self) -> bool {
        self.position.starts_with('-')
    }
}

pub(super) fn sortable(position: Option<u64>) -> String {
    position.map(|it| format!("{it:020}")).unwrap_or_default()
}

pub(super) fn elapsed(from: i64, to: i64) -> Duration {
    Duration::from_millis(to.saturating_sub(from).try_into().unwrap_or(0))
}

/// Calls the same method on either store that has a queue.
macro_rules! durable {
    ($ledger:expr, $($call:tt)*) => {
        match $ledger {
            Ledger::Memory(_) => Err(Unavailable("the memory store has no queue".into())),
            Ledger::File(file) => file.$($call)*.await,
            Ledger::Redis(redis) => redis.$($call)*.await,
        }
    };
}

impl Ledger {
    /// Stores the letter and commits its event in one durable step. `Granted` means that both are
    /// done, and leaves nothing to settle.
    pub async fn enqueue(
        &self,
        claim: &Claim<'_>,
        letter: &Letter,
    ) -> Result<Verdict, Unavailable> {
        durable!(self, enqueue(claim, letter))
    }

    /// Leases letters and counts an attempt for each. One whose lease runs out is due again.
    pub async fn take(
        &self,
        route: &str,
        pick: Pick,
        lease: Duration,
    ) -> Result<Batch, Unavailable> {
        durable!(self, take(route, pick, lease))
    }

    pub async fn line(&self, route: &str, lease: Duration) -> Result<Option<Line>, Unavailable> {
        durable!(self, line(route, lease))
    }

    /// Ends an attempt, and moves the route's turn to `expected` if there is one. A failure is
    /// ignored if a later attempt has begun.
    pub async fn finish(
        &self,
        route: &str,
        entry: &Entry,
        fate: &Fate,
        expected: Option<u64>,
    ) -> Result<(), Unavailable> {
        durable!(self, finish(route, entry, fate, expected))
    }

    /// For every route that holds letters. `queued` are the routes that may get some.
    pub async fn backlogs(&self, queued: &[&str]) -> Result<Vec<Backlog>, Unavailable> {
        match self {
            Self::Memory(_) => Ok(Vec::new()),
            Self::File(file) => file.backlogs().await,
            Self::Redis(redis) => redis.backlogs(queued).await,
        }
    }

    /// The waiting or the dead letters with ids above `after`, lowest first.
    pub async fn list(
        &self,
        route: &str,
        dead: bool,
        after: u64,
        limit: u32,
    ) -> Result<Vec<Entry>, Unavailable> {
        durable!(self, list(route, dead, after, limit))
    }

    pub async fn show(&self, route: &str, id: u64) -> Result<Option<Job>, Unavailable> {
        durable!(self, show(route, id))
    }

    /// False if there is no such letter.
    pub async fn mend(&self, route: &str, id: u64, mend: Mend) -> Result<bool, Unavailable> {
        durable!(self, mend(route, id, mend))
    }

    /// Forgets the committed events whose keys start with `prefix`, and says how many there were.
    pub async fn forget(&self, route: &str, prefix: &[u8]) -> Result<u64, Unavailable> {
        let matches = |key: &Key| key.starts_with(prefix);
        match self {
            Self::Memory(memory) => Ok(memory.committed.remove(matches)),
            Self::File(file) => {
                let forgotten = file.forget(prefix).await?;
                Ok(forgotten.max(file.front.committed.remove(matches)))
            }
            Self::Redis(redis) => redis.forget(route, prefix).await,
        }
    }
}
