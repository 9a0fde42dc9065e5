//! Reads a body within its route's size, a deadline, and one budget for all bodies together.

use std::pin::pin;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::{Body, Incoming};
use tower_http::timeout::{DeadlineBody, TimeoutError};

use super::{Answer, Outcome};

const SMALL: usize = 64 * 1024;

#[derive(Clone, Copy, Debug)]
pub struct BodyLimits {
    pub deadline: Duration,
    pub budget: usize,
}

impl BodyLimits {
    /// Large bodies leave a quarter of the budget to small ones.
    pub fn largest_body(self) -> usize {
        self.budget / 4 * 3
    }
}

/// The bytes held for bodies right now.
#[derive(Default)]
pub struct Budget(AtomicUsize);

/// One body's part of the budget, given back on drop.
pub struct Share<'a> {
    budget: &'a Budget,
    bytes: usize,
}

impl Budget {
    pub fn used(&self) -> usize {
        self.0.load(Ordering::Relaxed)
    }

    pub async fn read(
        &self,
        body: Incoming,
        max_body: usize,
        limits: BodyLimits,
    ) -> Result<(Bytes, Share<'_>), Answer> {
        let too_large = || {
            Outcome::TooLarge
                .because(format!("The body is over this route's max_body of {max_body} bytes."))
        };
        let declared = body.size_hint().exact().map(|it| usize::try_from(it).unwrap_or(usize::MAX));
        if declared.is_some_and(|it| it > max_body) {
            return Err(too_large());
        }
        let mut share = Share { budget: self, bytes: 0 };
        let mut buffer = Vec::new();
        let mut body = pin!(DeadlineBody::new(limits.deadline, body));
        while let Some(frame) = body.frame().await {
            let Ok(chunk) = frame.map_err(|error| incomplete(&*error, limits))?.into_data() else {
                continue;
            };
            let size = buffer.len() + chunk.len();
            if size > max_body {
                return Err(too_large());
            }
            // The usual case: the whole body at once. It needs no copy, and since it cannot be
            // trickled, it may use the last of the budget.
            if buffer.is_empty() && declared == Some(size) && size <= SMALL {
                share.grow_to(size, limits.budget)?;
                return Ok((chunk, share));
            }
            // Room follows what has arrived, so that a declared length reserves nothing.
            if size > buffer.capacity() {
                let room = size.saturating_mul(2).min(declared.unwrap_or(max_body)).max(size);
                share.grow_to(
                    room,
                    if size <= SMALL { limits.budget / 8 * 7 } else { limits.largest_body() },
                )?;
                buffer.reserve_exact(room - buffer.len());
            }
            buffer.extend_from_slice(&chunk);
        }
        Ok((buffer.into(), share))
    }
}

fn incomplete(error: &(dyn std::error::Error + 'static), limits: BodyLimits) -> Answer {
    Outcome::SlowBody.because(match error.is::<TimeoutError>() {
        true => format!(
            "The body did not arrive within {}.",
            humantime::format_duration(limits.deadline)
        ),
        false => "The body broke off before its end.".into(),
    })
}

impl Share<'_> {
    fn grow_to(&mut self, bytes: usize, ceiling: usize) -> Result<(), Answer> {
        let more = bytes - self.bytes;
        let fits = |used: usize| Some(used + more).filter(|total| *total <= ceiling);
        (self.budget.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, fits)).map_err(|_| {
            Outcome::Overloaded.because("The gateway is holding as many bytes of bodies as it may.")
        })?;
        self.bytes = bytes;
        Ok(())
    }
}

impl Drop for Share<'_> {
    fn drop(&mut self) {
        self.budget.0.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}
