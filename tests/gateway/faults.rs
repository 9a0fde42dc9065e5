//! Ten thousand events through two replicas, while everything around them fails.

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};
use std::time::Duration;

use fastrand::Rng;
use futures_util::future::join_all;

use crate::stores::redis_at;
use crate::support::redis::Server;
use crate::support::sign::event;
use crate::support::{App, Gateway, Session, route, until};

const EVENTS: usize = 10_000;
const SENDERS: usize = 48;
const FAULTS: usize = 12;

/// What the senders and the saboteur share. They all run on one thread.
struct Run {
    replicas: RefCell<Vec<Gateway>>,
    /// Each event, one to five times.
    copies: RefCell<Vec<usize>>,
    /// The event that each sender is trying to get acknowledged.
    under_way: RefCell<HashMap<usize, usize>>,
    /// The events that were under way during the present fault.
    exposed: RefCell<Option<HashSet<usize>>>,
    /// For each event, how many repeats the faults so far could explain.
    excuses: RefCell<HashMap<usize, usize>>,
    acknowledged: Cell<usize>,
}

impl Run {
    async fn new(config: &str, random: &mut Rng) -> Self {
        let mut copies: Vec<_> = (0..EVENTS).flat_map(|id| vec![id; random.usize(1..=5)]).collect();
        // Nearby, so that copies of one event often meet.
        copies.chunks_mut(200).for_each(|chunk| random.shuffle(chunk));
        Self {
            replicas: RefCell::new(vec![
                Gateway::start(config).await,
                Gateway::start(config).await,
            ]),
            copies: RefCell::new(copies),
            under_way: RefCell::default(),
            exposed: RefCell::default(),
            excuses: RefCell::default(),
            acknowledged: Cell::new(0),
        }
    }

    /// Retries each copy until it hears 2xx, which must mean that the application has accepted it.
    async fn send(&self, sender: usize, app: &App) {
        let mut random = Rng::with_seed(sender as u64);
        let mut sessions = [Session::default(), Session::default()];
        loop {
            let Some(id) = self.copies.borrow_mut().pop() else { return };
            self.under_way.borrow_mut().insert(sender, id);
            self.exposed.borrow_mut().iter_mut().for_each(|exposed| exposed.extend([id]));
            until("a copy is acknowledged", async || {
                let replica = random.usize(..2);
                let address = self.replicas.borrow()[replica].address;
                sessions[replica]
                    .send(address, &event(id))
                    .await
                    .is_ok_and(|reply| reply.status == 200)
            })
            .await;
            assert!(app.has_accepted(&id.to_string()), "{id} was acknowledged and not accepted");
            self.under_way.borrow_mut().remove(&sender);
            self.acknowledged.set(self.acknowledged.get() + 1);
        }
    }

    async fn during(&self, fault: impl Future<Output = ()>) {
        self.exposed.replace(Some(self.under_way.borrow().values().copied().collect()));
        fault.await;
        for id in self.exposed.take().unwrap() {
            *self.excuses.borrow_mut().entry(id).or_default() += 1;
        }
    }

    async fn sabotage(&self, config: &str, redis: &mut Server, app: &App, random: &mut Rng) {
        let total = self.copies.borrow().len();
        for fault in 1..=FAULTS {
            until("it is time for a fault", async || {
                self.acknowledged.get() > total * fault / (FAULTS + 1)
            })
            .await;
            match fault % 4 {
                0 => self.during(redis.restart()).await,
                1 => {
                    let next = Gateway::start(config).await;
                    self.during(async { self.replicas.borrow_mut()[random.usize(..2)] = next })
                        .await;
                }
                2 => (0..100).for_each(|_| {
                    if random.bool() { app.answer_next(500) } else { app.hang_up_next() }
                }),
                _ => {
                    let stall = async {
                        app.hold();
                        // Longer than the route's timeout, and shorter than twice that.
                        tokio::time::sleep(Duration::from_millis(3500)).await;
                        app.release();
                    };
                    self.during(stall).await;
                }
            }
        }
    }
}

/// How many acceptances were repeats, after checking that a fault explains each.
async fn repeats(with_faults: bool) -> usize {
    let mut random = Rng::with_seed(7);
    let (mut redis, app) = (Server::start("appendonly yes").await, App::start().await);
    let config = route(
        "xprotect",
        &app,
        &format!("timeout = '3s'\n[log]\nrequests = 'off'\n{}", redis_at(&redis)),
    );
    let run = Run::new(&config, &mut random).await;
    let saboteur = async {
        if with_faults {
            run.sabotage(&config, &mut redis, &app, &mut random).await;
        }
    };
    tokio::join!(join_all((0..SENDERS).map(|sender| run.send(sender, &app))), saboteur);

    let accepted = app.accepted();
    assert_eq!(accepted.len(), EVENTS);
    for (id, times) in &accepted {
        let excuses = run.excuses.borrow().get(&id.parse().unwrap()).copied().unwrap_or(0);
        assert!(
            *times <= 1 + excuses,
            "{id} was accepted {times} times, and {excuses} faults met it"
        );
    }
    let repeats = accepted.values().sum::<usize>() - EVENTS;
    let refused = app.count() - EVENTS - repeats;
    assert_eq!(refused, if with_faults { FAULTS / 4 * 100 } else { 0 });
    println!(
        "{} copies of {EVENTS} events: {refused} deliveries refused, {repeats} repeats",
        run.acknowledged.get()
    );
    repeats
}

#[tokio::test]
#[ignore = "needs redis-server"]
async fn nothing_is_lost_and_only_faults_cause_repeats() {
    assert_eq!(repeats(false).await, 0);
    assert!(repeats(true).await > 0, "the faults met no delivery");
}
