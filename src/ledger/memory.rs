//! The ledger in this process's memory.

use std::time::Duration;

use super::claims::Claims;
use super::committed::Committed;
use super::guards::Guards;
use super::sequence::Sequences;
use super::{Census, Claim, Key, Ticket, Verdict};

pub struct Memory {
    pub(super) claims: Claims,
    pub(super) committed: Committed,
    pub(super) sequences: Sequences,
    guards: Guards,
}

impl Memory {
    /// Holds at most `capacity` each of committed events, claims and guards.
    pub(super) fn new(capacity: u64) -> Self {
        let slots = usize::try_from(capacity).unwrap_or(usize::MAX);
        Self {
            claims: Claims::new(slots),
            committed: Committed::new(capacity),
            sequences: Sequences::default(),
            guards: Guards::new(slots),
        }
    }

    /// For use in front of a store that has the events too. Connections bound its claims.
    pub(super) fn with_cache(capacity: u64) -> Self {
        Self { claims: Claims::new(usize::MAX), ..Self::new(capacity) }
    }

    pub(super) fn claim(&self, claim: &Claim) -> Verdict {
        let event =
            claim.guard.map_or(Ok(claim.event), |guard| self.guards.bind(&guard, claim.event));
        match event.and_then(|event| self.take(event, claim.lease)) {
            Ok(ticket) => self.grant(claim, ticket),
            Err(refusal) => refusal,
        }
    }

    /// Claims first and looks second. A commit is recorded before its claim ends, so in this
    /// order no copy can slip between the two.
    pub(super) fn take(&self, event: Option<Key>, lease: Duration) -> Result<Ticket, Verdict> {
        let ticket = |owner| Ticket { event, owner, order: Default::default() };
        let Some(event) = event else { return Ok(ticket(0)) };
        let owner = self.claims.take(event, lease);
        if self.committed.contains(&event) {
            owner.into_iter().for_each(|owner| self.claims.end(event, owner));
            return Err(Verdict::Committed);
        }
        owner.map(ticket)
    }

    pub(super) fn grant(&self, claim: &Claim, ticket: Ticket) -> Verdict {
        Verdict::Granted(Ticket {
            order: self.sequences.observe(claim.route, claim.sequence),
            ..ticket
        })
    }

    pub(super) fn commit(&self, event: Key, owner: u64, remember: Duration) {
        if !self.claims.is_held_by_another(event, owner) {
            self.committed.insert(event, remember);
            self.claims.end(event, owner);
        }
    }

    pub(super) fn tidy(&self) {
        self.claims.tidy();
        self.committed.tidy();
        self.guards.tidy();
    }

    pub(super) fn census(&self) -> Census {
        Census {
            committed: self.committed.count(),
            claims: self.claims.count(),
            guards: self.guards.count(),
            evicted: self.committed.evicted(),
        }
    }
}
