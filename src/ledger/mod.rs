//! Remembers which events are on their way and which were accepted.
//!
//! An event is claimed, and then committed or released. A claim is atomic, has an owner and a
//! lease, and is never forgotten while it is live; nor is a replay guard.

mod claims;
mod committed;
mod guards;
mod memory;
mod sequence;
#[cfg(test)]
mod tests;

use std::time::Duration;

use tokio::time::Instant;

use memory::Memory;
pub use sequence::Order;

/// A digest that already includes the route.
pub type Key = [u8; 16];

type KeyMap<V> = std::collections::HashMap<Key, V, foldhash::fast::RandomState>;

/// Where the ledger is kept.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Store {
    Memory { max_events: u64 },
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
    /// There is no room for another claim or guard.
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
}

impl Store {
    pub fn survives_restart(&self) -> bool {
        !matches!(self, Self::Memory { .. })
    }
}

impl Ledger {
    pub async fn open(store: &Store) -> Result<Self, Unavailable> {
        match store {
            Store::Memory { max_events } => Ok(Self::Memory(Memory::new(*max_events))),
        }
    }

    pub async fn claim(&self, claim: &Claim<'_>) -> Result<Verdict, Unavailable> {
        match self {
            Self::Memory(memory) => Ok(memory.claim(claim)),
        }
    }

    /// Returns when the event's claim may have ended, and at `deadline` at the latest.
    pub async fn wait(&self, event: Key, deadline: Instant) {
        match self {
            Self::Memory(memory) => memory.claims.wait(event, deadline).await,
        }
    }

    /// Records that the event was accepted, unless someone else has claimed it since.
    pub async fn commit(&self, claim: &Claim<'_>, ticket: Ticket) -> Result<(), Unavailable> {
        let Some(event) = ticket.event else { return Ok(()) };
        match self {
            Self::Memory(memory) => memory.commit(event, ticket.owner, claim.remember),
        }
        Ok(())
    }

    /// Lets the next copy of the event through. Its guard stays bound.
    pub async fn release(&self, _claim: &Claim<'_>, ticket: Ticket) -> Result<(), Unavailable> {
        let Some(event) = ticket.event else { return Ok(()) };
        match self {
            Self::Memory(memory) => memory.claims.end(event, ticket.owner),
        }
        Ok(())
    }

    /// Frees what has expired. To be called about once a second.
    pub fn tidy(&self) {
        match self {
            Self::Memory(memory) => memory.tidy(),
        }
    }

    pub fn census(&self) -> Census {
        match self {
            Self::Memory(memory) => memory.census(),
        }
    }
}
