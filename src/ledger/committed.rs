//! Accepted events in memory, each for its route's time, the oldest forgotten first.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use foldhash::fast::RandomState;
use moka::notification::RemovalCause;
use moka::policy::EvictionPolicy;
use moka::sync::Cache;

use super::Key;

pub struct Committed {
    /// Each event's lifetime in milliseconds.
    cache: Cache<Key, u64, RandomState>,
    evicted: Arc<AtomicU64>,
}

struct OwnLifetime;

impl moka::Expiry<Key, u64> for OwnLifetime {
    fn expire_after_create(&self, _: &Key, millis: &u64, _: Instant) -> Option<Duration> {
        Some(Duration::from_millis(*millis))
    }

    fn expire_after_update(
        &self,
        key: &Key,
        millis: &u64,
        at: Instant,
        _: Option<Duration>,
    ) -> Option<Duration> {
        self.expire_after_create(key, millis, at)
    }
}

impl Committed {
    pub fn new(capacity: u64) -> Self {
        let evicted = Arc::new(AtomicU64::new(0));
        let counter = evicted.clone();
        let cache = Cache::builder()
            .max_capacity(capacity)
            // The default policy would turn the newest ids away, since each is seen only once.
            .eviction_policy(EvictionPolicy::lru())
            .expire_after(OwnLifetime)
            .eviction_listener(move |_, _, cause| {
                counter.fetch_add(u64::from(cause == RemovalCause::Size), Ordering::Relaxed);
            })
            .build_with_hasher(RandomState::default());
        Self { cache, evicted }
    }

    /// Does not count as a use, so the least recently used entry stays the oldest one.
    pub fn contains(&self, event: &Key) -> bool {
        self.cache.contains_key(event)
    }

    pub fn insert(&self, event: Key, lifetime: Duration) {
        self.cache.insert(event, lifetime.as_millis() as u64);
    }

    /// Looks at every entry, so it is for an operator's use only.
    pub fn remove(&self, matches: impl Fn(&Key) -> bool) -> u64 {
        let keys: Vec<_> = self.cache.iter().map(|(key, _)| *key).filter(matches).collect();
        keys.iter().for_each(|key| self.cache.invalidate(key));
        keys.len() as u64
    }

    pub fn tidy(&self) {
        self.cache.run_pending_tasks();
    }

    pub fn count(&self) -> u64 {
        self.tidy();
        self.cache.entry_count()
    }

    pub fn evicted(&self) -> u64 {
        self.evicted.load(Ordering::Relaxed)
    }
}
