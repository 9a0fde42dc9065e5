//! Whose turn it is, on a route that delivers in sequence order.

use std::time::Duration;

/// How a queued event stands to the number that is next in turn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Turn {
    /// It is next, or it has no number.
    Now,
    /// Its turn was given up on before it came.
    Late,
    /// This many numbers before it are missing. At the very start that is unknown, and counts as none.
    Ahead(u64),
}

impl Turn {
    pub fn of(position: Option<u64>, expected: Option<u64>) -> Self {
        match (position, expected) {
            (None, _) => Self::Now,
            (Some(_), None) => Self::Ahead(0),
            (Some(position), Some(expected)) => match position.checked_sub(expected) {
                None => Self::Late,
                Some(0) => Self::Now,
                Some(missing) => Self::Ahead(missing),
            },
        }
    }

    /// The window runs from the earliest arrival among the events that wait, so that none waits longer.
    pub fn wait(self, window: Duration, longest_wait: Duration) -> Duration {
        match self {
            Self::Now | Self::Late => Duration::ZERO,
            Self::Ahead(_) => window.saturating_sub(longest_wait),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_event_that_is_ahead_waits_and_for_the_rest_of_the_window_only() {
        for (position, expected, turn, wait) in [
            (Some(5), Some(5), Turn::Now, 0),
            (Some(4), Some(5), Turn::Late, 0),
            (Some(8), Some(5), Turn::Ahead(3), 1500),
            (Some(8), None, Turn::Ahead(0), 1500),
            (None, Some(5), Turn::Now, 0),
        ] {
            assert_eq!(Turn::of(position, expected), turn);
            assert_eq!(
                turn.wait(Duration::from_secs(2), Duration::from_millis(500)).as_millis(),
                wait
            );
        }
        assert!(Turn::Ahead(1).wait(Duration::from_secs(2), Duration::from_secs(3)).is_zero());
    }
}
