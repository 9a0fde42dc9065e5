//! One suite that every store must pass.

use std::sync::Arc;

use crate::ledger::*;

const LONG: Duration = Duration::from_secs(600);
const BRIEF: Duration = Duration::from_millis(100);

/// Keys differ from case to case by their first byte.
pub fn key(case: u8, number: u8) -> Key {
    let mut key = [number; 16];
    key[0] = case;
    key
}

pub fn claim(event: Key) -> Claim<'static> {
    Claim {
        route: "r",
        event: Some(event),
        guard: None,
        sequence: None,
        lease: LONG,
        remember: LONG,
    }
}

fn guarded(event: Key, nonce: Key, content: u8, lifetime: Duration) -> Claim<'static> {
    Claim { guard: Some(Guard { key: nonce, content: [content; 16], lifetime }), ..claim(event) }
}

impl Ledger {
    pub async fn verdict(&self, claim: &Claim<'_>) -> Verdict {
        self.claim(claim).await.unwrap()
    }

    pub async fn granted(&self, claim: &Claim<'_>) -> Ticket {
        match self.verdict(claim).await {
            Verdict::Granted(ticket) => ticket,
            other => panic!("{other:?}"),
        }
    }

    pub async fn granted_in_time(&self, claim: &Claim<'_>) -> Ticket {
        let started = Instant::now();
        loop {
            if let Ok(Verdict::Granted(ticket)) = self.claim(claim).await {
                return ticket;
            }
            assert!(started.elapsed() < Duration::from_secs(60), "never granted");
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }
}

pub async fn suite(ledger: Ledger) {
    let ledger = Arc::new(ledger);
    an_event_is_claimed_released_and_committed(&ledger).await;
    one_of_many_racing_claims_is_granted(&ledger).await;
    a_waiter_wakes_when_the_claim_ends(&ledger).await;
    a_late_holder_cannot_settle_the_next_claim(&ledger).await;
    a_late_commit_counts_if_nobody_took_over(&ledger).await;
    a_commit_outlives_the_lease_and_not_its_own_time(&ledger).await;
    a_guard_binds_content_and_event(&ledger).await;
    a_guard_ends_with_its_longest_lifetime(&ledger).await;
    sequence_numbers_are_told_apart(&ledger).await;
    if !matches!(*ledger, Ledger::Memory(_)) {
        super::queue_suite::queue_suite(&ledger).await;
    }
}

async fn an_event_is_claimed_released_and_committed(ledger: &Ledger) {
    let claim = claim(key(1, 0));
    let ticket = ledger.granted(&claim).await;
    assert_eq!(ledger.verdict(&claim).await, Verdict::InFlight(key(1, 0)));
    ledger.release(&claim, ticket).await.unwrap();
    let ticket = ledger.granted(&claim).await;
    ledger.commit(&claim, ticket).await.unwrap();
    assert_eq!(ledger.verdict(&claim).await, Verdict::Committed);

    let keyless = Claim { event: None, ..claim };
    ledger.commit(&keyless, ledger.granted(&keyless).await).await.unwrap();
    ledger.granted(&keyless).await;
}

async fn one_of_many_racing_claims_is_granted(ledger: &Arc<Ledger>) {
    for round in 0..20 {
        let racers = (0..32).map(|_| {
            let (ledger, claim) = (ledger.clone(), claim(key(2, round)));
            tokio::spawn(async move {
                let Verdict::Granted(ticket) = ledger.verdict(&claim).await else { return 0 };
                ledger.commit(&claim, ticket).await.unwrap();
                1
            })
        });
        let granted = futures_util::future::try_join_all(racers).await.unwrap();
        assert_eq!(granted.iter().sum::<u32>(), 1);
    }
}

async fn a_waiter_wakes_when_the_claim_ends(ledger: &Ledger) {
    let claim = claim(key(3, 0));
    let ticket = ledger.granted(&claim).await;
    let waiter = tokio::time::timeout(
        Duration::from_secs(60),
        ledger.wait(key(3, 0), Instant::now() + LONG),
    );
    let (woke, released) = tokio::join!(waiter, ledger.release(&claim, ticket));
    assert!(woke.is_ok() && released.is_ok());
}

async fn a_late_holder_cannot_settle_the_next_claim(ledger: &Ledger) {
    for (number, commits) in [(0, true), (1, false)] {
        let claim = claim(key(4, number));
        let late = ledger.granted(&Claim { lease: BRIEF, ..claim }).await;
        let next = ledger.granted_in_time(&claim).await;
        match commits {
            true => ledger.commit(&claim, late).await.unwrap(),
            false => ledger.release(&claim, late).await.unwrap(),
        }
        assert_eq!(ledger.verdict(&claim).await, Verdict::InFlight(key(4, number)));
        ledger.release(&claim, next).await.unwrap();
        ledger.granted(&claim).await;
    }
}

async fn a_late_commit_counts_if_nobody_took_over(ledger: &Ledger) {
    let claim = claim(key(5, 0));
    let late = ledger.granted(&Claim { lease: BRIEF, ..claim }).await;
    ledger.release(&claim, ledger.granted_in_time(&claim).await).await.unwrap();
    ledger.commit(&claim, late).await.unwrap();
    assert_eq!(ledger.verdict(&claim).await, Verdict::Committed);
}

async fn a_commit_outlives_the_lease_and_not_its_own_time(ledger: &Ledger) {
    let lasting = Claim { lease: BRIEF, ..claim(key(6, 0)) };
    let passing = Claim { remember: 2 * BRIEF, ..claim(key(6, 1)) };
    for claim in [&lasting, &passing] {
        ledger.commit(claim, ledger.granted(claim).await).await.unwrap();
    }
    ledger.granted_in_time(&passing).await;
    assert_eq!(ledger.verdict(&lasting).await, Verdict::Committed);
}

async fn a_guard_binds_content_and_event(ledger: &Ledger) {
    let first = guarded(key(7, 0), key(7, 9), 1, LONG);
    let renamed = guarded(key(7, 1), key(7, 9), 1, LONG);
    let ticket = ledger.granted(&first).await;
    assert_eq!(ledger.verdict(&renamed).await, Verdict::InFlight(key(7, 0)));
    ledger.release(&first, ticket).await.unwrap();
    assert_eq!(ledger.verdict(&guarded(key(7, 0), key(7, 9), 2, LONG)).await, Verdict::Replayed);

    ledger.commit(&renamed, ledger.granted(&renamed).await).await.unwrap();
    assert_eq!(ledger.verdict(&claim(key(7, 0))).await, Verdict::Committed);
    ledger.granted(&claim(key(7, 1))).await;

    // A duplicate binds its guard too.
    assert_eq!(ledger.verdict(&guarded(key(7, 0), key(7, 8), 1, LONG)).await, Verdict::Committed);
    assert_eq!(ledger.verdict(&guarded(key(7, 2), key(7, 8), 2, LONG)).await, Verdict::Replayed);
}

async fn a_guard_ends_with_its_longest_lifetime(ledger: &Ledger) {
    let keyless = |nonce, content, lifetime| Claim {
        event: None,
        ..guarded(key(8, 0), key(8, nonce), content, lifetime)
    };
    for lifetime in [BRIEF, LONG, BRIEF] {
        ledger.granted(&keyless(1, 1, lifetime)).await;
    }
    ledger.granted(&keyless(2, 1, 2 * BRIEF)).await;
    ledger.granted_in_time(&keyless(2, 2, LONG)).await;
    assert_eq!(ledger.verdict(&keyless(1, 2, LONG)).await, Verdict::Replayed);
}

async fn sequence_numbers_are_told_apart(ledger: &Ledger) {
    use Order::{AfterGap, InTurn, Late};
    let cases = [
        (10, InTurn),
        (13, AfterGap(2)),
        (11, Late),
        (14, InTurn),
        (1, InTurn),
        (2, InTurn),
        (0, Late),
        (u64::MAX - 2, InTurn),
        (u64::MAX, AfterGap(1)),
        (u64::MAX - 1, Late),
        (7, InTurn),
        (8, InTurn),
    ];
    for (position, (number, order)) in (0..).zip(cases) {
        let claim = Claim { sequence: Some(number), ..claim(key(9, position)) };
        assert_eq!(ledger.granted(&claim).await.order, order, "{number}");
    }
    let other_route = Claim { route: "other", sequence: Some(100), ..claim(key(9, 99)) };
    assert_eq!(ledger.granted(&other_route).await.order, InTurn);
}
