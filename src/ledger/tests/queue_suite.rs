//! What every store with a queue must pass.

use std::time::Duration;

use tokio::time::Instant;

use super::suite::{claim, key};
use crate::ledger::{Claim, Fate, Job, Ledger, Letter, Mend, Pick, Verdict};

const LONG: Duration = Duration::from_secs(600);

pub async fn queue_suite(ledger: &Ledger) {
    a_letter_and_its_commit_go_together(ledger).await;
    a_letter_is_retried_buried_and_replayed(ledger).await;
    a_lease_that_runs_out_is_taken_over(ledger).await;
    a_line_has_one_letter_out_at_a_time(ledger).await;
    a_new_counter_follows_the_old_ones_backlog(ledger).await;
    dead_letters_come_back_in_order(ledger).await;
    let backlogs = ledger.backlogs(&["full", "retry", "lease", "line"]).await.unwrap();
    assert_eq!(
        backlogs.iter().map(|it| (&*it.route, it.waiting, it.dead)).collect::<Vec<_>>(),
        [("full", 2, 0)]
    );
    assert_eq!(
        ledger.backlogs(&[]).await.unwrap().len(),
        1,
        "a removed route's letters are still found"
    );
}

impl Ledger {
    async fn post(&self, route: &str, number: u8, position: Option<u64>, capacity: u64) -> Verdict {
        let letter = Letter {
            payload: vec![0xFF, 0, number].into(),
            event_id: Some(format!("é\"{number}")),
            position,
            capacity,
        };
        self.enqueue(&Claim { route, ..claim(key(100 + capacity as u8, number)) }, &letter)
            .await
            .unwrap()
    }

    async fn due(&self, route: &str, lease: Duration) -> Vec<Job> {
        self.take(route, Pick::Due(10), lease).await.unwrap().jobs
    }

    async fn one_in_time(&self, route: &str, lease: Duration) -> Job {
        let started = Instant::now();
        loop {
            if let Some(job) = self.due(route, lease).await.pop() {
                return job;
            }
            assert!(started.elapsed() < Duration::from_secs(60), "nothing came due");
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    }

    async fn head(&self, route: &str) -> Job {
        let line = self.line(route, LONG).await.unwrap().unwrap();
        let pick = Pick::Head { id: line.head.id, expected: line.expected };
        self.take(route, pick, LONG).await.unwrap().jobs.remove(0)
    }

    async fn end(&self, route: &str, job: &Job, fate: Fate) {
        self.finish(route, &job.entry, &fate, None).await.unwrap();
    }
}

fn retry(after: Duration) -> Fate {
    Fate::Retry { after, error: "500".into() }
}

async fn a_letter_and_its_commit_go_together(ledger: &Ledger) {
    assert!(ledger.due("full", LONG).await.is_empty());
    let post = async |number| ledger.post("full", number, None, 2).await;
    assert!(matches!(
        [post(1).await, post(1).await, post(2).await, post(3).await],
        [Verdict::Granted(_), Verdict::Committed, Verdict::Granted(_), Verdict::Full]
    ));
    let first = ledger.list("full", false, 0, 1).await.unwrap().remove(0);
    assert_eq!(
        (first.event_id.as_deref(), ledger.list("full", false, first.id, 9).await.unwrap().len()),
        (Some("é\"1"), 1)
    );
    assert_eq!(ledger.show("full", first.id).await.unwrap().unwrap().payload, [0xFF, 0, 1][..]);
    assert!(!ledger.mend("another", first.id, Mend::Drop).await.unwrap());
    assert!(ledger.mend("full", first.id, Mend::Drop).await.unwrap());
    assert!(
        matches!(post(3).await, Verdict::Granted(_)),
        "a letter that was turned away is not remembered"
    );

    assert_eq!(ledger.forget("full", &key(102, 1)[..8]).await.unwrap(), 1);
    assert_eq!([post(1).await, post(2).await], [Verdict::Full, Verdict::Committed]);
}

async fn a_letter_is_retried_buried_and_replayed(ledger: &Ledger) {
    ledger.post("retry", 1, None, 3).await;
    let first = ledger.one_in_time("retry", LONG).await;
    ledger.mend("retry", first.entry.id, Mend::Replay).await.unwrap();
    assert!(ledger.due("retry", LONG).await.is_empty(), "a leased letter was given out again");
    ledger.end("retry", &first, retry(LONG)).await;
    let batch = ledger.take("retry", Pick::Due(10), LONG).await.unwrap();
    assert!(batch.jobs.is_empty() && batch.next_due.unwrap() > LONG / 2);

    ledger.mend("retry", first.entry.id, Mend::Replay).await.unwrap();
    ledger
        .end(
            "retry",
            &ledger.one_in_time("retry", LONG).await,
            Fate::Dead { error: "gave up".into() },
        )
        .await;
    let dead = ledger.list("retry", true, 0, 9).await.unwrap().remove(0);
    assert_eq!(
        (dead.attempts, dead.last_error.as_deref(), ledger.due("retry", LONG).await.len()),
        (2, Some("gave up"), 0)
    );

    ledger.mend("retry", dead.id, Mend::Replay).await.unwrap();
    let third = ledger.one_in_time("retry", LONG).await;
    assert_eq!((third.entry.attempts, &third.payload), (3, &first.payload));
    ledger.end("retry", &third, Fate::Delivered).await;
    assert!(ledger.show("retry", dead.id).await.unwrap().is_none());
}

async fn a_lease_that_runs_out_is_taken_over(ledger: &Ledger) {
    ledger.post("lease", 1, None, 4).await;
    let brief = Duration::from_millis(50);
    let (late, next) =
        (ledger.one_in_time("lease", brief).await, ledger.one_in_time("lease", brief).await);
    ledger.end("lease", &late, Fate::Dead { error: "late".into() }).await;
    assert!(ledger.list("lease", true, 0, 9).await.unwrap().is_empty());
    ledger.end("lease", &next, Fate::Delivered).await;
}

async fn a_line_has_one_letter_out_at_a_time(ledger: &Ledger) {
    for (number, position) in [(1, u64::MAX), (2, 10), (3, 9)] {
        ledger.post("line", number, Some(position), 5).await;
    }
    let mut expected = None;
    for position in [9, 10, u64::MAX] {
        let line = ledger.line("line", LONG).await.unwrap().unwrap();
        assert_eq!((line.head.position(), line.expected), (Some(position), expected));
        let take = async |expected| {
            ledger
                .take("line", Pick::Head { id: line.head.id, expected }, LONG)
                .await
                .unwrap()
                .jobs
                .pop()
        };
        assert!(take(Some(1)).await.is_none());
        let job = take(expected).await.unwrap();
        assert!(
            take(expected).await.is_none() && ledger.line("line", LONG).await.unwrap().is_none()
        );

        ledger.end("line", &job, retry(LONG)).await;
        assert!(
            take(expected).await.is_none()
                && ledger.line("line", LONG).await.unwrap().unwrap().ready_in > LONG / 2
        );
        ledger.mend("line", job.entry.id, Mend::Replay).await.unwrap();
        let job = take(expected).await.unwrap();
        expected = Some(position.saturating_add(1));
        ledger.finish("line", &job.entry, &Fate::Delivered, expected).await.unwrap();
    }
}

async fn a_new_counter_follows_the_old_ones_backlog(ledger: &Ledger) {
    let mut number = 0;
    for (arrivals, deliveries) in
        [(&[500][..], &[500][..]), (&[502, 501, 1, 3, 2], &[501, 502, 1, 2, 3])]
    {
        for position in arrivals {
            number += 1;
            ledger.post("restart", number, Some(*position), 6).await;
        }
        for position in deliveries {
            let Job { entry, .. } = ledger.head("restart").await;
            assert_eq!(entry.position(), Some(*position));
            ledger.finish("restart", &entry, &Fate::Delivered, Some(position + 1)).await.unwrap();
        }
    }
}

async fn dead_letters_come_back_in_order(ledger: &Ledger) {
    for number in [3, 1, 2] {
        ledger.post("revived", number, Some(number.into()), 7).await;
    }
    for _ in 0..3 {
        ledger
            .end("revived", &ledger.head("revived").await, Fate::Dead { error: "500".into() })
            .await;
    }
    for dead in ledger.list("revived", true, 0, 9).await.unwrap() {
        ledger.mend("revived", dead.id, Mend::Replay).await.unwrap();
    }
    let waiting = ledger.list("revived", false, 0, 9).await.unwrap();
    assert!(
        waiting.iter().all(|it| it.since == 0),
        "a retry period began before its first attempt"
    );
    for number in [1, 2, 3] {
        let job = ledger.head("revived").await;
        assert_eq!(
            (job.payload[2], job.entry.was_dead(), job.entry.position()),
            (number, true, None)
        );
        assert!(job.entry.since >= job.entry.received);
        ledger.end("revived", &job, Fate::Delivered).await;
    }
}
