//! The queue in the SQLite file: each call hands its statements to the writer.

use std::time::Duration;

use rusqlite::Connection;

use super::{File, letters, rows};
use crate::ledger::{
    Backlog, Batch, Claim, Entry, Fate, Job, Letter, Line, Mend, Pick, Ticket, Unavailable, Verdict,
};

impl File {
    /// Holds the claim until the disk has synced, so that no copy is called a duplicate before.
    pub(in crate::ledger) async fn enqueue(
        &self,
        claim: &Claim<'_>,
        letter: &Letter,
    ) -> Result<Verdict, Unavailable> {
        let ticket = match self.take_in_memory(claim).await? {
            Ok(ticket) => ticket,
            Err(refusal) => return Ok(refusal),
        };
        let Ticket { event, owner, .. } = ticket;
        let (route, letter, remember) = (claim.route.to_owned(), letter.clone(), claim.remember);
        let store = move |connection: &Connection| {
            if event
                .map(|event| rows::remembered(connection, event))
                .transpose()?
                .flatten()
                .is_some()
            {
                return Ok(Some(Verdict::Committed));
            }
            if !letters::add(connection, &route, &letter)? {
                return Ok(Some(Verdict::Full));
            }
            event.into_iter().try_for_each(|event| rows::remember(connection, event, remember))?;
            Ok(None)
        };
        let refusal = self.writer.run_synced(store).await;
        event.into_iter().for_each(|event| self.front.claims.end(event, owner));
        Ok(refusal?.unwrap_or_else(|| self.front.grant(claim, ticket)))
    }

    pub(in crate::ledger) async fn take(
        &self,
        route: &str,
        pick: Pick,
        lease: Duration,
    ) -> Result<Batch, Unavailable> {
        self.on(route, move |connection, route| letters::take(connection, route, pick, lease)).await
    }

    pub(in crate::ledger) async fn line(
        &self,
        route: &str,
        _lease: Duration,
    ) -> Result<Option<Line>, Unavailable> {
        self.on(route, letters::line).await
    }

    pub(in crate::ledger) async fn finish(
        &self,
        route: &str,
        entry: &Entry,
        fate: &Fate,
        expected: Option<u64>,
    ) -> Result<(), Unavailable> {
        let (entry, fate) = (entry.clone(), fate.clone());
        self.on(route, move |connection, route| {
            letters::finish(connection, route, &entry, &fate, expected)
        })
        .await
    }

    pub(in crate::ledger) async fn backlogs(&self) -> Result<Vec<Backlog>, Unavailable> {
        self.writer.run(letters::backlogs).await
    }

    pub(in crate::ledger) async fn list(
        &self,
        route: &str,
        dead: bool,
        after: u64,
        limit: u32,
    ) -> Result<Vec<Entry>, Unavailable> {
        self.on(route, move |connection, route| {
            letters::list(connection, route, dead, after, limit)
        })
        .await
    }

    pub(in crate::ledger) async fn show(
        &self,
        route: &str,
        id: u64,
    ) -> Result<Option<Job>, Unavailable> {
        self.on(route, move |connection, route| letters::show(connection, route, id)).await
    }

    pub(in crate::ledger) async fn mend(
        &self,
        route: &str,
        id: u64,
        mend: Mend,
    ) -> Result<bool, Unavailable> {
        self.on(route, move |connection, route| letters::mend(connection, route, id, mend)).await
    }

    pub(in crate::ledger) async fn forget(&self, prefix: &[u8]) -> Result<u64, Unavailable> {
        let prefix = prefix.to_vec();
        self.writer.run(move |connection| rows::forget(connection, &prefix)).await
    }

    async fn on<T: Send + 'static>(
        &self,
        route: &str,
        work: impl Fn(&Connection, &str) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, Unavailable> {
        let route = route.to_owned();
        self.writer.run(move |connection| work(connection, &route)).await
    }
}
