//! Replay guards in memory. No cache holds them, because a cache may forget a live one.

use std::collections::BTreeSet;

use parking_lot::Mutex;
use tokio::time::Instant;

use super::{Guard, Key, KeyMap, Verdict};

pub struct Guards {
    table: Mutex<Table>,
    capacity: usize,
}

#[derive(Default)]
struct Table {
    bindings: KeyMap<Binding>,
    by_end: BTreeSet<(Instant, Key)>,
}

struct Binding {
    content: Key,
    event: Option<Key>,
    ends: Instant,
}

impl Guards {
    pub fn new(capacity: usize) -> Self {
        Self { table: Mutex::default(), capacity }
    }

    /// The event that the guard stands for: `event`, unless it was bound before.
    pub fn bind(&self, guard: &Guard, event: Option<Key>) -> Result<Option<Key>, Verdict> {
        let now = Instant::now();
        let mut table = self.table.lock();
        table.drop_ended(now);
        let mut binding = Binding { content: guard.content, event, ends: now + guard.lifetime };
        match table.bindings.get(&guard.key) {
            Some(first) if first.content != guard.content => return Err(Verdict::Replayed),
            // A retry that is signed anew can pass the time check for longer than the first use.
            Some(&Binding { event: first, ends, .. }) => {
                binding =
                    Binding { event: first.or(event), ends: ends.max(binding.ends), ..binding };
                table.by_end.remove(&(ends, guard.key));
            }
            None if table.bindings.len() >= self.capacity => return Err(Verdict::Full),
            None => {}
        }
        let event = binding.event;
        table.by_end.insert((binding.ends, guard.key));
        table.bindings.insert(guard.key, binding);
        Ok(event)
    }

    pub fn tidy(&self) {
        self.table.lock().drop_ended(Instant::now());
    }

    pub fn count(&self) -> u64 {
        self.table.lock().bindings.len() as u64
    }
}

impl Table {
    fn drop_ended(&mut self, now: Instant) {
        while let Some(&(ends, key)) = self.by_end.first()
            && ends <= now
        {
            self.by_end.pop_first();
            self.bindings.remove(&key);
        }
    }
}
