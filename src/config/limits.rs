//! The `[limits]` table.

use std::time::Duration;

use super::table::Table;
use super::value::Size;
use crate::gateway::BodyLimits;
use crate::server;

const KIB: usize = 1024;
const MIB: usize = 1024 * KIB;

pub struct Limits {
    pub connections: server::Limits,
    pub body: BodyLimits,
    pub upstream_answer: usize,
    pub shutdown_timeout: Duration,
}

pub fn read(mut table: Table) -> Limits {
    let mut size = |key, default| table.get(key).map_or(default, |Size(bytes)| bytes);
    let header_size = size("header_size", 32 * KIB);
    let budget = size("body_budget", 256 * MIB);
    let upstream_answer = size("upstream_answer_size", MIB);
    if !(KIB..=MIB).contains(&header_size) {
        table.problem("header_size", "must be from 1KiB to 1MiB");
    }
    let mut seconds = |key, default| table.get(key).unwrap_or(Duration::from_secs(default));
    Limits {
        connections: server::Limits {
            header_size,
            header_timeout: seconds("header_timeout", 10),
            // Longer than the minute for which common load balancers reuse a connection.
            idle_timeout: seconds("idle_timeout", 75),
        },
        body: BodyLimits { deadline: seconds("body_timeout", 30), budget },
        upstream_answer,
        shutdown_timeout: seconds("shutdown_timeout", 35),
    }
}
