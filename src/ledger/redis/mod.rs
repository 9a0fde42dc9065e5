//! The ledger in Redis or Valkey, shared by replicas.
//!
//! Keys are `PREFIX:v1:{ROUTE}:KIND:ID`. The braces keep a route's keys on one node of a cluster, so
//! that one script can work on several.

mod link;
mod queue;
mod servers;
mod warnings;

use std::collections::BTreeMap;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use redis::Script;
use tokio::time::Instant;

pub use servers::{Servers, Topology};

use super::queue::sortable;
use super::{Claim, Key, Letter, Order, Ticket, Unavailable, Verdict, millis, sequence};
use link::Link;

static CLAIM: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("claim.lua")));
static SETTLE: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("settle.lua")));

const POLL_MILLIS: std::ops::Range<u64> = 20..60;
/// Beyond this, a claim that could not be released is left to its lease.
const MOST_RELEASES: usize = 10_000;

pub struct Redis {
    link: Link,
    prefix: String,
    unsettled: Mutex<Unsettled>,
    policy_checked: AtomicBool,
    persistence_checked: AtomicBool,
}

/// What could not be written, and is tried again until Redis is back.
#[derive(Default)]
struct Unsettled {
    /// By their key.
    commits: BTreeMap<String, Settlement>,
    releases: Vec<Settlement>,
}

#[derive(Clone)]
struct Settlement {
    key: String,
    owner: u64,
    /// `None` releases.
    remember: Option<Duration>,
}

impl Redis {
    pub(super) fn new(servers: &Servers, prefix: &str) -> Self {
        let link = Link::new(servers.clone());
        Self {
            link,
            prefix: prefix.into(),
            unsettled: Mutex::default(),
            policy_checked: AtomicBool::new(false),
            persistence_checked: AtomicBool::new(false),
        }
    }

    pub(super) fn reconfigure(&self, servers: &Servers) {
        self.link.reconfigure(servers);
    }

    pub(super) async fn claim(&self, claim: &Claim<'_>) -> Result<Verdict, Unavailable> {
        self.claim_or_enqueue(claim, None).await
    }

    async fn claim_or_enqueue(
        &self,
        claim: &Claim<'_>,
        letter: Option<&Letter>,
    ) -> Result<Verdict, Unavailable> {
        let owner = fastrand::u64(..);
        let mut event = claim.event;
        loop {
            let (verdict, detail) =
                self.try_claim(claim, letter, event, owner).await.inspect_err(|_| {
                    // The script may have run all the same.
                    event.into_iter().for_each(|event| {
                        self.postpone(self.settlement(claim.route, event, owner, None))
                    });
                })?;
            // Redis may not know yet what this replica does.
            if let Some(event) =
                event.filter(|_| matches!(verdict.as_str(), "granted" | "in_flight"))
                && self.has_unwritten_commit(claim.route, event)
            {
                let _ = self.settle(claim.route, event, owner, Some(claim.remember)).await;
                return Ok(Verdict::Committed);
            }
            let mut bound = Key::default();
            return Ok(match (verdict.as_str(), event) {
                ("granted", _) => {
                    let order = claim
                        .sequence
                        .zip(detail.parse().ok())
                        .map(|(number, highest)| Order::of(number, highest));
                    Verdict::Granted(Ticket { event, owner, order: order.unwrap_or_default() })
                }
                ("committed", _) => Verdict::Committed,
                ("in_flight", Some(event)) => Verdict::InFlight(event),
                ("full", _) => Verdict::Full,
                ("replayed", _) => Verdict::Replayed,
                // A script may only touch keys that it was given, so the guard's own event takes a second call.
                ("bound", _)
                    if event == claim.event && hex::decode_to_slice(detail, &mut bound).is_ok() =>
                {
                    event = Some(bound);
                    continue;
                }
                _ => return Err(Unavailable("Redis holds a guard that cannot be read".into())),
            });
        }
    }

    async fn try_claim(
        &self,
        claim: &Claim<'_>,
        letter: Option<&Letter>,
        event: Option<Key>,
        owner: u64,
    ) -> Result<(String, String), Unavailable> {
        let hex = |key: Option<Key>| key.map(hex::encode).unwrap_or_default();
        let mut script = CLAIM.prepare_invoke();
        script
            .key(self.key(claim.route, "event", &hex(event)))
            .key(self.key(claim.route, "guard", &hex(claim.guard.map(|it| it.key))))
            .key(self.key(claim.route, "sequence", "highest"))
            .arg(hex(event))
            .arg(claim_text(owner))
            .arg(millis(claim.lease))
            .arg(hex(claim.guard.map(|it| it.content)))
            .arg(claim.guard.map_or(0, |it| millis(it.lifetime)))
            .arg(sortable(claim.sequence))
            .arg(claim.sequence.map_or(0, sequence::most_behind))
            .arg(millis(claim.remember));
        if let Some(Letter { payload, event_id, position, capacity }) = letter {
            script.key(&self.queue_keys(claim.route));
            script
                .arg(payload.as_ref())
                .arg(event_id.as_deref().unwrap_or_default())
                .arg(sortable(*position))
                .arg(capacity);
        }
        self.link.invoke(&script).await
    }

    /// The holder may be another replica, so all that we can do is look again soon.
    pub(super) async fn wait(&self, deadline: Instant) {
        tokio::time::sleep_until(
            deadline.min(Instant::now() + Duration::from_millis(fastrand::u64(POLL_MILLIS))),
        )
        .await;
    }

    pub(super) async fn settle(
        &self,
        route: &str,
        event: Key,
        owner: u64,
        remember: Option<Duration>,
    ) -> Result<(), Unavailable> {
        let settlement = self.settlement(route, event, owner, remember);
        self.try_settle(&settlement).await.inspect_err(|_| self.postpone(settlement))
    }

    async fn try_settle(&self, settlement: &Settlement) -> Result<(), Unavailable> {
        let remember = settlement.remember.map(|it| millis(it).to_string()).unwrap_or_default();
        self.link
            .invoke(SETTLE.key(&settlement.key).arg(claim_text(settlement.owner)).arg(remember))
            .await
    }

    fn postpone(&self, settlement: Settlement) {
        let mut unsettled = self.unsettled.lock();
        match settlement.remember {
            Some(_) => drop(unsettled.commits.insert(settlement.key.clone(), settlement)),
            None if unsettled.releases.len() < MOST_RELEASES => unsettled.releases.push(settlement),
            None => {}
        }
    }

    fn has_unwritten_commit(&self, route: &str, event: Key) -> bool {
        let commits = &self.unsettled.lock().commits;
        !commits.is_empty() && commits.contains_key(&self.key(route, "event", &hex::encode(event)))
    }

    pub(super) fn unwritten_commits(&self) -> usize {
        self.unsettled.lock().commits.len()
    }

    pub(super) async fn tidy(&self) -> Result<(), Unavailable> {
        self.link.follow_failover().await;
        // A write, since a server that is out of memory still answers a ping.
        let probe = self
            .link
            .query::<()>(
                redis::cmd("SET").arg(self.key("-", "probe", "up")).arg(1).arg("EX").arg(10),
            )
            .await;
        if !self.policy_checked.swap(probe.is_ok(), Ordering::Relaxed) && probe.is_ok() {
            self.warn_of_eviction().await;
        }
        self.write_unsettled().await.and(probe)
    }

    async fn write_unsettled(&self) -> Result<(), Unavailable> {
        let commits: Vec<_> = self.unsettled.lock().commits.values().cloned().collect();
        for commit in commits {
            self.try_settle(&commit).await?;
            self.unsettled.lock().commits.remove(&commit.key);
        }
        loop {
            let Some(release) = self.unsettled.lock().releases.pop() else { return Ok(()) };
            self.try_settle(&release).await.inspect_err(|_| self.postpone(release))?;
        }
    }

    fn settlement(
        &self,
        route: &str,
        event: Key,
        owner: u64,
        remember: Option<Duration>,
    ) -> Settlement {
        Settlement { key: self.key(route, "event", &hex::encode(event)), owner, remember }
    }

    fn key(&self, route: &str, kind: &str, id: &str) -> String {
        format!("{}:v1:{{{route}}}:{kind}:{id}", self.prefix)
    }
}

fn claim_text(owner: u64) -> String {
    format!("claim:{owner:016x}")
}
