//! The statements on events and guards.

use std::time::Duration;

use rusqlite::{Connection, OptionalExtension, Result, params};

use crate::ledger::{Guard, Key, Verdict, millis, unix_millis};

/// Rows looked at in each table for one sweep.
const SWEEP: u32 = 20_000;

/// How much longer the event is remembered, if it is.
pub fn remembered(connection: &Connection, event: Key) -> Result<Option<Duration>> {
    let mut statement = connection.prepare_cached("SELECT expires FROM events WHERE key = ?")?;
    let expires: Option<i64> = statement.query_row([event], |row| row.get(0)).optional()?;
    let left = expires.and_then(|it| u64::try_from(it - unix_millis()).ok());
    Ok(left.map(Duration::from_millis))
}

pub fn remember(connection: &Connection, event: Key, lifetime: Duration) -> Result<()> {
    let mut statement = connection.prepare_cached("INSERT OR REPLACE INTO events VALUES (?, ?)")?;
    statement.execute(params![event, unix_millis() + millis(lifetime)]).map(drop)
}

pub fn forget(connection: &Connection, prefix: &[u8]) -> Result<u64> {
    let mut statement =
        connection.prepare_cached("DELETE FROM events WHERE key BETWEEN ? AND ?")?;
    Ok(statement.execute([prefix, &[prefix, &[u8::MAX; 16]].concat()])? as u64)
}

/// The event that the guard stands for: `event`, unless it was bound before.
pub fn bind(
    connection: &Connection,
    guard: Guard,
    event: Option<Key>,
) -> Result<std::result::Result<Option<Key>, Verdict>> {
    let now = unix_millis();
    let first: Option<(i64, Key, Option<Key>)> = connection
        .prepare_cached("SELECT expires, content, event FROM guards WHERE key = ? AND expires > ?")?
        .query_row(params![guard.key, now], |row| row.try_into())
        .optional()?;
    let (expires, content, first_event) = first.unwrap_or((now, guard.content, None));
    if content != guard.content {
        return Ok(Err(Verdict::Replayed));
    }
    let event = first_event.or(event);
    let mut statement =
        connection.prepare_cached("INSERT OR REPLACE INTO guards VALUES (?, ?, ?, ?)")?;
    statement.execute(params![
        guard.key,
        expires.max(now + millis(guard.lifetime)),
        content,
        event
    ])?;
    Ok(Ok(event))
}

/// Deletes the expired among the rows after `start`, and returns where to go on from.
pub fn sweep(connection: &Connection, table: &str, start: &[u8]) -> Result<Vec<u8>> {
    let end: Option<Vec<u8>> = connection
        .prepare_cached(&format!(
            "SELECT key FROM {table} WHERE key > ? ORDER BY key LIMIT 1 OFFSET {SWEEP}"
        ))?
        .query_row([start], |row| row.get(0))
        .optional()?;
    let after_every_key = [u8::MAX; 17];
    connection
        .prepare_cached(&format!(
            "DELETE FROM {table} WHERE key > ? AND key <= ? AND expires <= ?"
        ))?
        .execute(params![start, end.as_deref().unwrap_or(&after_every_key), unix_millis()])?;
    Ok(end.unwrap_or_default())
}
