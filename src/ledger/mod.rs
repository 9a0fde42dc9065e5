//! Remembers which events are on their way and which were accepted.
//!
//! An event is claimed, and then committed or released. A claim is atomic, has an owner and a
//! lease, and is never forgotten while it is live; nor is a replay guard.

mod claims;
mod committed;
mod file;
mod guards;
mod memory;
mod queue;
mod redis;
mod sequence;
#[cfg(test)]
mod tests;

use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use tokio::time::Instant;

use self::redis::Redis;
pub use self::redis::{Servers, Topology};
use file::File;
use memory::Memory;
pub use queue::{Backlog, Batch, Entry, Fate, Job, Letter, Line, Mend, Pick};
pub use sequence::Order;

/// A digest that already includes the route.
pub type Key = [u8; 16];

type KeyMap<V> = std::collections::HashMap<Key, V, foldhash::fast::RandomState>;

/// Where the ledger is kept.
#[derive(Clone)]
pub enum Store {
    Memory { max_events: u64 },
    File { path: PathBuf, cached_events: u64 },
    Redis { servers: Servers, prefix: String },
}

#[derive(Clone, Copy, Debug)]
pub struct Claim<'a> {
    pub route: &'a str,
    /// Without a key, every claim is granted.
    pub event: Option<Key>,
    pub guard: Option<Guard>,
    pub sequence: Option<u64>,
    pub lease: Duration,
    /// How long a commit is remembered.
    pub remember: Duration,
}

/// A one-time key. Its first use binds it to `content` and to the claim's event.
#[derive(Clone, Copy, Debug)]
pub struct Guard {
    pub key: Key,
    pub content: Key,
    pub lifetime: Duration,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Verdict {
    Granted(Ticket),
    Committed,
    /// Someone else holds this event, which a guard may have put in place of the claim's own.
    InFlight(Key),
    /// The guard is bound to other content.
    Replayed,
    /// There is no room for another claim, guard or letter.
    Full,
}

/// The right to settle one claim.
#[derive(Debug, PartialEq, Eq)]
pub struct Ticket {
    event: Option<Key>,
    owner: u64,
    pub order: Order,
}

#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct Unavailable(String);

/// What this process holds in memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Census {
    pub committed: u64,
    pub claims: u64,
    pub guards: u64,
    /// Events forgotten before their time, since the start.
    pub evicted: u64,
}

pub enum Ledger {
    Memory(Memory),
    File(File),
    Redis(Redis),
}

impl Store {
    pub fn survives_restart(&self) -> bool {
        !matches!(self, Self::Memory { .. })
    }

    /// Whether an open ledger can go from one to the other: only credentials may differ.
    pub fn is_same_place(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Memory { max_events: one }, Self::Memory { max_events: other }) => one == other,
            (
                Self::File { path, cached_events },
                Self::File { path: other, cached_events: others },
            ) => (path, cached_events) == (other, others),
            (Self::Redis { servers, prefix }, Self::Redis { servers: others, prefix: other }) => {
                prefix == other
                    && servers.topology == others.topology
                    && servers.addresses() == others.addresses()
            }
            _ => false,
        }
    }
}

impl Ledger {
    /// Redis need not be up yet.
    pub fn open(store: &Store) -> Result<Self, Unavailable> {
        Ok(match store {
            Store::Memory { max_events } => Self::Memory(Memory::new(*max_events)),
            Store::File { path, cached_events } => Self::File(File::open(path, *cached_events)?),
            Store::Redis { servers, prefix } => Self::Redis(Redis::new(servers, prefix)),
        })
    }

    pub fn reconfigure(&self, store: &Store) {
        if let (Self::Redis(redis), Store::Redis { servers, .. }) = (self, store) {
            redis.reconfigure(servers);
        }
    }

    pub async fn claim(&self, claim: &Claim<'_>) -> Result<Verdict, Unavailable> {
        if let Claim { event: None, guard: None, sequence: None, .. } = claim {
            return Ok(Verdict::Granted(Ticket { event: None, owner: 0, order: Order::InTurn }));
        }
        // Boxed here and below, so that the memory store's requests do not carry the others' futures.
        match self {
            Self::Memory(memory) => Ok(memory.claim(claim)),
            Self::File(file) => Box::pin(file.claim(claim)).await,
            Self::Redis(redis) => Box::pin(redis.claim(claim)).await,
        }
    }

    /// Returns when the event's claim may have ended, and at `deadline` at the latest.
    pub async fn wait(&self, event: Key, deadline: Instant) {
        match self {
            Self::Memory(memory) | Self::File(File { front: memory, .. }) => {
                memory.claims.wait(event, deadline).await
            }
            Self::Redis(redis) => redis.wait(deadline).await,
        }
    }

    /// Records that the event was accepted, unless someone else has claimed it since. After an
    /// error, [`Self::tidy`] tries again.
    pub async fn commit(&self, claim: &Claim<'_>, ticket: Ticket) -> Result<(), Unavailable> {
        let Ticket { event: Some(event), owner, .. } = ticket else { return Ok(()) };
        match self {
            Self::Memory(memory) => memory.commit(event, owner, claim.remember),
            Self::File(file) => Box::pin(file.commit(event, owner, claim.remember)).await?,
            Self::Redis(redis) => {
                Box::pin(redis.settle(claim.route, event, owner, Some(claim.remember))).await?
            }
        }
        Ok(())
    }

    /// Lets the next copy of the event through. Its guard stays bound.
    pub async fn release(&self, claim: &Claim<'_>, ticket: Ticket) -> Result<(), Unavailable> {
        let Ticket { event: Some(event), owner, .. } = ticket else { return Ok(()) };
        match self {
            Self::Memory(memory) | Self::File(File { front: memory, .. }) => {
                memory.claims.end(event, owner)
            }
            Self::Redis(redis) => Box::pin(redis.settle(claim.route, event, owner, None)).await?,
        }
        Ok(())
    }

    /// Frees what has expired and writes what could not be written, and so tells whether the store
    /// works. To be called about once a second.
    pub async fn tidy(&self) -> Result<(), Unavailable> {
        match self {
            Self::Memory(memory) => memory.tidy(),
            Self::File(file) => file.tidy().await?,
            Self::Redis(redis) => redis.tidy().await?,
        }
        Ok(())
    }

    /// Returns how many commits could not be written, and are now forgotten.
    pub async fn close(&self) -> usize {
        match self {
            Self::Memory(_) => 0,
            Self::File(file) => file.close().await,
            Self::Redis(redis) => {
                let _ = tokio::time::timeout(Duration::from_secs(2), redis.tidy()).await;
                redis.unwritten_commits()
            }
        }
    }

    pub fn census(&self) -> Census {
        match self {
            Self::Memory(memory) => memory.census(),
            // What leaves its cache is still on disk.
            Self::File(file) => Census { evicted: 0, ..file.front.census() },
            Self::Redis(_) => Census::default(),
        }
    }
}

/// At least one, since Redis refuses a lifetime of none.
fn millis(duration: Duration) -> i64 {
    i64::try_from(duration.as_millis()).unwrap_or(i64::MAX / 2).max(1)
}

fn unix_millis() -> i64 {
    millis(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default())
}
