//! Notices gaps and latecomers in a sender's sequence numbers. Nothing is ever refused for its number.

use std::collections::HashMap;

use parking_lot::Mutex;

/// A number further behind than this is not late: the counter has started again.
const MOST_BEHIND: u64 = 1000;
/// The same for 0 and 1, where counters start.
const MOST_BEHIND_AT_START: u64 = 5;

/// A jump further than this is no gap: it is another counter.
const MOST_AHEAD: u64 = 1_000_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Order {
    #[default]
    InTurn,
    /// This many numbers were skipped.
    AfterGap(u64),
    Late,
}

impl Order {
    /// How `number` stands to the highest one before it.
    pub fn of(number: u64, highest: u64) -> Self {
        match number.checked_sub(highest) {
            Some(ahead) if ahead <= 1 || ahead > MOST_AHEAD => Self::InTurn,
            Some(ahead) => Self::AfterGap(ahead - 1),
            None if highest - number > most_behind(number) => Self::InTurn,
            None => Self::Late,
        }
    }
}

pub fn most_behind(number: u64) -> u64 {
    if number <= 1 { MOST_BEHIND_AT_START } else { MOST_BEHIND }
}

/// The highest number of each route.
#[derive(Default)]
pub struct Sequences(Mutex<HashMap<String, u64>>);

impl Sequences {
    pub fn observe(&self, route: &str, number: Option<u64>) -> Order {
        let Some(number) = number else { return Order::InTurn };
        let mut routes = self.0.lock();
        let highest = routes.entry(route.to_owned()).or_insert(number);
        let order = Order::of(number, *highest);
        if order != Order::Late {
            *highest = number;
        }
        order
    }
}
