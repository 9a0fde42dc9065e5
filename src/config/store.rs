//! The `[store]` table.

use super::Context;
use super::table::Table;
use super::value::Count;
use crate::ledger::Store;

const MAX_EVENTS: u64 = 1_000_000;

pub fn read(mut table: Table, _context: &Context) -> Store {
    table.choice("kind", &[("memory", ())]);
    Store::Memory { max_events: table.get("max_events").map_or(MAX_EVENTS, |Count(it)| it) }
}
