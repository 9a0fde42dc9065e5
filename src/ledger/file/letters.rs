//! The statements on the queue.

use std::time::Duration;

use rusqlite::{Connection, OptionalExtension, Params, Result, Row, params};

use crate::ledger::queue::{elapsed, sortable};
use crate::ledger::{
    Backlog, Batch, Entry, Fate, Job, Letter, Line, Mend, Pick, millis, unix_millis,
};

/// False if the route is full.
pub fn add(connection: &Connection, route: &str, letter: &Letter) -> Result<bool> {
    let held: Option<i64> =
        value(connection, "SELECT waiting + dead FROM routes WHERE route = ?", [route])?;
    if held.unwrap_or(0).unsigned_abs() >= letter.capacity {
        return Ok(false);
    }
    let insert = "INSERT INTO letters (route, event_id, position, received, since, due) VALUES (?1, ?2, ?3, ?4, 0, ?4)";
    execute(
        connection,
        insert,
        params![route, letter.event_id, sortable(letter.position), unix_millis()],
    )?;
    execute(
        connection,
        "INSERT INTO payloads VALUES (last_insert_rowid(), ?)",
        [letter.payload.as_ref()],
    )?;
    Ok(true)
}

/// The process that held these leases is gone, since this one has the file.
pub fn end_leases(connection: &Connection) -> Result<()> {
    execute(connection, "UPDATE letters SET leased = 0, due = ? WHERE leased", [unix_millis()])
        .map(drop)
}

pub fn take(connection: &Connection, route: &str, pick: Pick, lease: Duration) -> Result<Batch> {
    let now = unix_millis();
    let picked = match pick {
        Pick::Due(limit) => {
            let due = "SELECT * FROM letters INDEXED BY letters_by_due WHERE route = ? AND NOT dead AND due <= ? ORDER BY due LIMIT ?";
            entries(connection, due, params![route, now, limit as i64])?
        }
        Pick::Head { id, expected } => {
            let line = line(connection, route)?
                .filter(|it| it.head.id == id && it.expected == expected && it.ready_in.is_zero());
            Vec::from_iter(line.map(|it| it.head))
        }
    };
    let mut jobs = Vec::new();
    for mut entry in picked {
        entry.attempts += 1;
        if entry.since == 0 {
            entry.since = now;
        }
        let lease_it =
            "UPDATE letters SET leased = 1, attempts = ?, since = ?, due = ? WHERE id = ?";
        execute(
            connection,
            lease_it,
            params![entry.attempts, entry.since, now + millis(lease), entry.id as i64],
        )?;
        jobs.push(with_payload(connection, entry)?);
    }
    let next = "SELECT due FROM letters INDEXED BY letters_by_due WHERE route = ? AND NOT dead ORDER BY due LIMIT 1";
    Ok(Batch { jobs, next_due: value(connection, next, [route])?.map(|due| elapsed(now, due)) })
}

pub fn line(connection: &Connection, route: &str) -> Result<Option<Line>> {
    let now = unix_millis();
    let leased =
        "SELECT 1 FROM letters INDEXED BY letters_leased WHERE route = ? AND leased AND due > ?";
    if value::<i64>(connection, leased, params![route, now])?.is_some() {
        return Ok(None);
    }
    let expected: String =
        value(connection, "SELECT expected FROM routes WHERE route = ?", [route])?
            .unwrap_or_default();
    let first_from = "SELECT * FROM letters INDEXED BY letters_by_position \
                      WHERE route = ? AND NOT dead AND position >= ? ORDER BY position, id LIMIT 1";
    let lowest = entries(connection, first_from, [route, ""])?;
    let in_turn = entries(connection, first_from, [route, &expected])?;
    let Some(head) = lowest.into_iter().chain(in_turn).min_by_key(|it| it.id) else {
        return Ok(None);
    };
    Ok(Some(Line {
        ready_in: elapsed(now, head.due),
        head,
        longest_wait: oldest_age(connection, route)?,
        expected: expected.parse().ok(),
    }))
}

pub fn finish(
    connection: &Connection,
    route: &str,
    entry: &Entry,
    fate: &Fate,
    expected: Option<u64>,
) -> Result<()> {
    let fail = |dead: bool, after: Duration, error: &str| {
        let update = "UPDATE letters SET leased = 0, dead = ?, due = ?, last_error = ? WHERE id = ? AND attempts = ? AND leased";
        execute(
            connection,
            update,
            params![dead, unix_millis() + millis(after), error, entry.id as i64, entry.attempts],
        )
    };
    let changed = match fate {
        Fate::Delivered => {
            execute(connection, "DELETE FROM letters WHERE id = ?", [entry.id as i64])
        }
        Fate::Retry { after, error } => fail(false, *after, error),
        Fate::Dead { error } => fail(true, Duration::ZERO, error),
    }?;
    if changed && expected.is_some() {
        execute(
            connection,
            "UPDATE routes SET expected = ? WHERE route = ?",
            [&sortable(expected), route],
        )?;
    }
    Ok(())
}

pub fn backlogs(connection: &Connection) -> Result<Vec<Backlog>> {
    let mut statement = connection
        .prepare_cached("SELECT route, waiting, dead FROM routes WHERE waiting + dead > 0")?;
    let backlog = |row: &Row| {
        let (route, waiting, dead): (String, i64, i64) = row.try_into()?;
        let oldest_age_seconds = oldest_age(connection, &route)?.as_secs_f64();
        Ok(Backlog {
            route,
            waiting: waiting.unsigned_abs(),
            dead: dead.unsigned_abs(),
            oldest_age_seconds,
        })
    };
    statement.query_map([], backlog)?.collect()
}

pub fn list(
    connection: &Connection,
    route: &str,
    dead: bool,
    after: u64,
    limit: u32,
) -> Result<Vec<Entry>> {
    let select =
        "SELECT * FROM letters WHERE route = ? AND dead = ? AND id > ? ORDER BY id LIMIT ?";
    entries(
        connection,
        select,
        params![route, dead, i64::try_from(after).unwrap_or(i64::MAX), limit],
    )
}

pub fn show(connection: &Connection, route: &str, id: u64) -> Result<Option<Job>> {
    let entry = entries(
        connection,
        "SELECT * FROM letters WHERE id = ? AND route = ?",
        params![id as i64, route],
    )?
    .pop();
    entry.map(|entry| with_payload(connection, entry)).transpose()
}

pub fn mend(connection: &Connection, route: &str, id: u64, mend: Mend) -> Result<bool> {
    let replay = "UPDATE letters SET since = iif(dead, 0, since), \
                  position = iif(dead, '-' || ltrim(position, '-'), position), \
                  due = iif(leased, due, ?3), dead = 0 WHERE id = ?1 AND route = ?2";
    match mend {
        Mend::Replay => execute(connection, replay, params![id as i64, route, unix_millis()]),
        Mend::Drop => execute(
            connection,
            "DELETE FROM letters WHERE id = ? AND route = ?",
            params![id as i64, route],
        ),
    }
}

fn oldest_age(connection: &Connection, route: &str) -> Result<Duration> {
    let received = value(
        connection,
        "SELECT received FROM letters WHERE route = ? AND dead = 0 ORDER BY id LIMIT 1",
        [route],
    )?;
    Ok(received.map(|it| elapsed(it, unix_millis())).unwrap_or_default())
}

fn with_payload(connection: &Connection, entry: Entry) -> Result<Job> {
    let payload: Option<Vec<u8>> =
        value(connection, "SELECT payload FROM payloads WHERE id = ?", [entry.id as i64])?;
    Ok(Job { entry, payload: payload.unwrap_or_default().into() })
}

fn entries(connection: &Connection, select: &str, parameters: impl Params) -> Result<Vec<Entry>> {
    let entry = |row: &Row| {
        Ok(Entry {
            id: row.get::<_, i64>("id")?.unsigned_abs(),
            event_id: row.get("event_id")?,
            dead: row.get("dead")?,
            received: row.get("received")?,
            since: row.get("since")?,
            due: row.get("due")?,
            attempts: row.get("attempts")?,
            last_error: row.get("last_error")?,
            position: row.get("position")?,
        })
    };
    connection.prepare_cached(select)?.query_map(parameters, entry)?.collect()
}

fn value<T: rusqlite::types::FromSql>(
    connection: &Connection,
    select: &str,
    parameters: impl Params,
) -> Result<Option<T>> {
    connection.prepare_cached(select)?.query_row(parameters, |row| row.get(0)).optional()
}

/// Whether it changed a row.
fn execute(connection: &Connection, statement: &str, parameters: impl Params) -> Result<bool> {
    Ok(connection.prepare_cached(statement)?.execute(parameters)? > 0)
}
