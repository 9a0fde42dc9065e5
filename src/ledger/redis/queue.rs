//! The queue in Redis: calls to `queue.lua`, which explains the keys.

use std::sync::LazyLock;
use std::sync::atomic::Ordering;
use std::time::Duration;

use redis::{FromRedisValue, Script, ToRedisArgs};

use super::Redis;
use crate::ledger::queue::{elapsed, sortable};
use crate::ledger::{
    Backlog, Batch, Claim, Entry, Fate, Job, Letter, Line, Mend, Pick, Unavailable, Verdict, millis,
};

static QUEUE: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("queue.lua")));
static FORGET: LazyLock<Script> = LazyLock::new(|| Script::new(include_str!("forget.lua")));

/// An entry as JSON, and its payload.
type Stored = (String, Vec<u8>);

impl Redis {
    pub(in crate::ledger) async fn enqueue(
        &self,
        claim: &Claim<'_>,
        letter: &Letter,
    ) -> Result<Verdict, Unavailable> {
        self.claim_or_enqueue(claim, Some(letter)).await
    }

    pub(in crate::ledger) async fn take(
        &self,
        route: &str,
        pick: Pick,
        lease: Duration,
    ) -> Result<Batch, Unavailable> {
        let taken: Option<(Vec<Stored>, Option<u64>)> = match pick {
            Pick::Due(limit) => self.operate(route, ("take_due", millis(lease), limit)).await,
            Pick::Head { id, expected } => {
                self.operate(route, ("take_head", millis(lease), id, sortable(expected))).await
            }
        }?;
        let (jobs, next_due) = taken.unwrap_or_default();
        Ok(Batch {
            jobs: jobs.into_iter().map(job).collect::<Result<_, _>>()?,
            next_due: next_due.map(Duration::from_millis),
        })
    }

    pub(in crate::ledger) async fn line(
        &self,
        route: &str,
        lease: Duration,
    ) -> Result<Option<Line>, Unavailable> {
        let line: Option<(String, i64, i64, String)> =
            self.operate(route, ("line", millis(lease))).await?;
        let Some((head, ready_in, longest_wait, expected)) = line else { return Ok(None) };
        let (ready_in, longest_wait) = (elapsed(0, ready_in), elapsed(0, longest_wait));
        Ok(Some(Line {
            head: entry(&head)?,
            ready_in,
            longest_wait,
            expected: expected.parse().ok(),
        }))
    }

    pub(in crate::ledger) async fn finish(
        &self,
        route: &str,
        entry: &Entry,
        fate: &Fate,
        expected: Option<u64>,
    ) -> Result<(), Unavailable> {
        let fate = match fate {
            Fate::Delivered => ("delivered", 0, ""),
            Fate::Retry { after, error } => ("retry", millis(*after), error.as_str()),
            Fate::Dead { error } => ("dead", 0, error.as_str()),
        };
        self.operate(route, ("finish", entry.id, entry.attempts, fate, sortable(expected))).await
    }

    /// A set of all routes that ever queued is what finds the letters of one that was removed.
    pub(in crate::ledger) async fn backlogs(
        &self,
        queued: &[&str],
    ) -> Result<Vec<Backlog>, Unavailable> {
        let index = self.key("-", "queue", "routes");
        let mut routes: Vec<String> = self.link.query(redis::cmd("SMEMBERS").arg(&index)).await?;
        if !queued.is_empty() && !self.persistence_checked.swap(true, Ordering::Relaxed) {
            self.warn_of_no_persistence().await;
        }
        let new: Vec<_> = queued
            .iter()
            .filter(|name| !routes.iter().any(|it| it == *name))
            .map(|it| (*it).to_owned())
            .collect();
        if !new.is_empty() {
            self.link.query::<()>(redis::cmd("SADD").arg(&index).arg(&new)).await?;
            routes.extend(new);
        }
        routes.sort_unstable();
        let backlogs = routes.into_iter().map(|route| async move {
            let counts: Option<(u64, u64, i64)> = self.operate(&route, "backlog").await?;
            let (waiting, dead, age) = counts.unwrap_or_default();
            Ok(Backlog { route, waiting, dead, oldest_age_seconds: elapsed(0, age).as_secs_f64() })
        });
        let mut backlogs = futures_util::future::try_join_all(backlogs).await?;
        backlogs.retain(|it| it.waiting + it.dead > 0);
        Ok(backlogs)
    }

    pub(in crate::ledger) async fn list(
        &self,
        route: &str,
        dead: bool,
        after: u64,
        limit: u32,
    ) -> Result<Vec<Entry>, Unavailable> {
        let listed: Option<Vec<String>> = self
            .operate(route, ("list", if dead { "dead" } else { "waiting" }, after, limit))
            .await?;
        listed.iter().flatten().map(|it| entry(it)).collect()
    }

    pub(in crate::ledger) async fn show(
        &self,
        route: &str,
        id: u64,
    ) -> Result<Option<Job>, Unavailable> {
        self.operate::<Option<Stored>>(route, ("show", id)).await?.map(job).transpose()
    }

    pub(in crate::ledger) async fn mend(
        &self,
        route: &str,
        id: u64,
        mend: Mend,
    ) -> Result<bool, Unavailable> {
        let operation = match mend {
            Mend::Replay => "replay",
            Mend::Drop => "drop",
        };
        self.operate(route, (operation, id)).await
    }

    pub(in crate::ledger) async fn forget(
        &self,
        route: &str,
        prefix: &[u8],
    ) -> Result<u64, Unavailable> {
        let start = self.key(route, "event", &hex::encode(prefix));
        let (mut cursor, mut forgotten) = (0, 0);
        loop {
            let (next, count): (u64, u64) =
                self.link.invoke(FORGET.key(&start).arg(cursor)).await?;
            (cursor, forgotten) = (next, forgotten + count);
            if cursor == 0 {
                return Ok(forgotten);
            }
        }
    }

    /// In the order that both scripts expect.
    pub(super) fn queue_keys(&self, route: &str) -> [String; 7] {
        ["stream", "entries", "waiting", "dead", "retries", "order", "expected"]
            .map(|name| self.key(route, "queue", name))
    }

    async fn operate<T: FromRedisValue>(
        &self,
        route: &str,
        arguments: impl ToRedisArgs,
    ) -> Result<T, Unavailable> {
        let mut script = QUEUE.key(&self.queue_keys(route));
        script.arg(arguments);
        self.link.invoke(&script).await
    }
}

fn entry(json: &str) -> Result<Entry, Unavailable> {
    serde_json::from_str(json)
        .map_err(|_| Unavailable("Redis holds a queue entry that cannot be read".into()))
}

fn job((json, payload): Stored) -> Result<Job, Unavailable> {
    Ok(Job { entry: entry(&json)?, payload: payload.into() })
}
