//! Delivers one route's queue.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio::task::JoinSet;
use tokio::time::{Instant, sleep};

use super::report::Trail;
use super::{Active, Answer, Gateway, Outcome, Route, now};
use crate::deliver::{Parcel, Turn, retry};
use crate::ledger::{Fate, Job, Order, Pick, Unavailable};

const CONCURRENCY: u64 = 16;
/// How soon a letter that another replica stored or dropped is noticed.
const POLL: Duration = Duration::from_millis(500);
/// While the application takes no connections, trying a whole backlog at full speed helps nobody.
const PAUSE_WHILE_UNREACHABLE: Duration = Duration::from_millis(250);

/// A job, and how it stands in its route's order.
struct Attempt {
    job: Job,
    turn: Turn,
    expected: Option<u64>,
}

impl Gateway {
    /// Ends when the route has gone, or has stopped queueing and is drained, or at shutdown.
    pub(super) async fn work(self: Arc<Self>, name: String) {
        let mut attempts = JoinSet::new();
        let mut unreachable = 0;
        while !self.winding_down.is_cancelled() {
            let active = self.active.load_full();
            let Some((route, _)) =
                active.named(&name).filter(|(route, _)| self.has_work_for(route))
            else {
                break;
            };
            while let Some(ended) = attempts.try_join_next() {
                unreachable = count_unreachable(unreachable, ended.ok());
            }
            let concurrency = route.allowance.max_in_flight.unwrap_or(CONCURRENCY);
            if unreachable >= concurrency.max(CONCURRENCY) {
                unreachable = 0;
                self.winding_down.run_until_cancelled(sleep(PAUSE_WHILE_UNREACHABLE)).await;
                continue;
            }

            let room =
                usize::try_from(concurrency).unwrap_or(usize::MAX).saturating_sub(attempts.len());
            let (taken, rest) = self.next_attempts(route, room).await.unwrap_or_else(|_| {
                self.metrics.store_errors.inc();
                (Vec::new(), POLL)
            });
            for attempt in taken {
                attempts.spawn(self.clone().attempt(active.clone(), name.clone(), attempt));
            }
            if !rest.is_zero() {
                tokio::select! {
                    Some(ended) = attempts.join_next() => unreachable = count_unreachable(unreachable, ended.ok()),
                    () = route.queue.stirred.notified() => {}
                    () = self.winding_down.cancelled() => {}
                    () = sleep(rest.min(POLL)) => {}
                }
            }
        }
        while attempts.join_next().await.is_some() {}
    }

    pub(super) fn has_work_for(&self, route: &Route) -> bool {
        let has_leftovers =
            || self.backlogs.load().iter().any(|it| it.route == route.name() && it.waiting > 0);
        route.upstream.is_some() && (route.queue.enabled || has_leftovers())
    }

    /// What to start now, and how long there is certainly nothing more.
    async fn next_attempts(
        &self,
        route: &Route,
        room: usize,
    ) -> Result<(Vec<Attempt>, Duration), Unavailable> {
        let (room, refill) = route.throttle.room(route.allowance, room);
        if room == 0 {
            return Ok((Vec::new(), refill.unwrap_or(POLL)));
        }
        let (pick, turn, expected) = match route.queue.reorder_window {
            None => (Pick::Due(room), Turn::Now, None),
            Some(window) => {
                let Some(line) = self.ledger.line(route.name(), route.lease()).await? else {
                    return Ok((Vec::new(), POLL));
                };
                let turn = match line.head.was_dead() {
                    true => Turn::Late,
                    false => Turn::of(line.head.position(), line.expected),
                };
                let wait = turn.wait(window, line.longest_wait).max(line.ready_in);
                if !wait.is_zero() {
                    return Ok((Vec::new(), wait));
                }
                (Pick::Head { id: line.head.id, expected: line.expected }, turn, line.expected)
            }
        };
        let batch = self.ledger.take(route.name(), pick, route.lease()).await?;
        route.throttle.spend(route.allowance, batch.jobs.len());
        let rest = match pick {
            Pick::Head { .. } => POLL,
            Pick::Due(_) => batch.next_due.unwrap_or(POLL),
        };
        Ok((batch.jobs.into_iter().map(|job| Attempt { job, turn, expected }).collect(), rest))
    }

    async fn attempt(
        self: Arc<Self>,
        active: Arc<Active>,
        name: String,
        attempt: Attempt,
    ) -> Option<Outcome> {
        let (route, metrics) = active.named(&name)?;
        let Attempt { job: Job { entry, payload }, turn, expected } = attempt;
        let lease_end = Instant::now() + route.lease();
        let mut trail = Trail {
            event_id: entry.event_id.clone().map(Into::into),
            attempt: Some(entry.attempts),
            ..Trail::default()
        };

        let (answer, period) = match Parcel::from_stored(payload) {
            Some(mut parcel) => {
                parcel.mark_attempt(entry.attempts, turn == Turn::Late);
                trail.traceparent = Trail::traceparent_in(&parcel.headers);
                (route.deliver(parcel, metrics, &mut trail).await, route.queue.retry_period)
            }
            None => (
                Outcome::StoreUnavailable.because("The stored event cannot be read."),
                Duration::ZERO,
            ),
        };
        let age = Duration::from_millis((now() - entry.since).try_into().unwrap_or(0));
        let fate = fate(&answer, entry.attempts, period.saturating_sub(age));

        let is_over = !matches!(fate, Fate::Retry { .. });
        let position = entry.position().filter(|_| is_over && route.queue.reorder_window.is_some());
        let order = position.map(|position| {
            expected.map_or(Order::InTurn, |it| Order::of(position, it.saturating_sub(1)))
        });
        // A latecomer leaves the turn where it is, unless it shows that the counter has started again.
        let next = position.filter(|_| order != Some(Order::Late)).map(|it| it.saturating_add(1));
        // Unrecorded, a success would be delivered again when the lease ends.
        while self.ledger.finish(&name, &entry, &fate, next).await.is_err()
            && Instant::now() < lease_end
        {
            self.metrics.store_errors.inc();
            sleep(POLL).await;
        }

        metrics.count_order(order.unwrap_or_default());
        self.metrics.count_attempt(&name, answer.outcome);
        self.report(&active.settings, &name, &answer, &trail);
        if let Fate::Dead { .. } = fate {
            tracing::error!(
                route = name,
                id = entry.id,
                event_id = trail.printable_id(),
                "an event has become a dead letter"
            );
        }
        Some(answer.outcome)
    }
}

fn fate(answer: &Answer, attempts: u32, period_left: Duration) -> Fate {
    if answer.outcome == Outcome::Delivered {
        return Fate::Delivered;
    }
    let error = answer
        .detail
        .as_ref()
        .map_or(answer.reason.to_string(), |detail| format!("{} ({detail})", answer.reason));
    let asked = answer.headers().and_then(|headers| retry::asked_for(headers, SystemTime::now()));
    match retry::pause(attempts, period_left, asked) {
        Some(after) => Fate::Retry { after, error },
        None => Fate::Dead { error },
    }
}

/// How many attempts in a row have found nobody to talk to.
fn count_unreachable(so_far: u64, ended: Option<Option<Outcome>>) -> u64 {
    if ended.flatten() == Some(Outcome::UpstreamUnreachable) { so_far + 1 } else { 0 }
}
