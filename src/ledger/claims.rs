//! The events that this process is delivering right now.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::Instant;

use super::{Key, KeyMap, Verdict};

pub struct Claims {
    table: Mutex<Table>,
    capacity: usize,
}

#[derive(Default)]
struct Table {
    leases: KeyMap<Lease>,
    last_owner: u64,
}

struct Lease {
    owner: u64,
    ends: Instant,
    /// Made by the first waiter. Dropping it wakes them all.
    ended: Option<watch::Sender<()>>,
}

impl Claims {
    pub fn new(capacity: usize) -> Self {
        Self { table: Mutex::default(), capacity }
    }

    /// The owner token, or else why the event cannot be claimed.
    pub fn take(&self, event: Key, lease: Duration) -> Result<u64, Verdict> {
        let now = Instant::now();
        let mut table = self.table.lock();
        match table.leases.get(&event) {
            Some(held) if held.ends > now => return Err(Verdict::InFlight(event)),
            None if table.leases.len() >= self.capacity => return Err(Verdict::Full),
            _ => {}
        }
        table.last_owner += 1;
        let owner = table.last_owner;
        table.leases.insert(event, Lease { owner, ends: now + lease, ended: None });
        Ok(owner)
    }

    pub fn is_held_by_another(&self, event: Key, owner: u64) -> bool {
        self.table.lock().leases.get(&event).is_some_and(|it| it.owner != owner)
    }

    pub fn end(&self, event: Key, owner: u64) {
        let mut table = self.table.lock();
        if table.leases.get(&event).is_some_and(|it| it.owner == owner) {
            table.leases.remove(&event);
        }
    }

    pub async fn wait(&self, event: Key, deadline: Instant) {
        let (mut ended, lease_end) = match self.table.lock().leases.get_mut(&event) {
            Some(lease) => (lease.ended.get_or_insert_default().subscribe(), lease.ends),
            None => return,
        };
        let _ = tokio::time::timeout_at(deadline.min(lease_end), ended.changed()).await;
    }

    pub fn tidy(&self) {
        let now = Instant::now();
        self.table.lock().leases.retain(|_, lease| lease.ends > now);
    }

    pub fn count(&self) -> u64 {
        self.table.lock().leases.len() as u64
    }
}
