//! The ledger in a SQLite file, with recent events cached in front.
//!
//! One process has the file, so claims stay in memory: they end with their holder.

mod format;
mod rows;
mod writer;

use std::path::{Path, PathBuf};
use std::time::Duration;

use parking_lot::Mutex;

use super::memory::Memory;
use super::{Claim, Key, Ticket, Unavailable, Verdict};
use writer::Writer;

const SWEPT_TABLES: [&str; 2] = ["events", "guards"];

pub struct File {
    pub(super) front: Memory,
    path: PathBuf,
    writer: Writer,
    backlog: Mutex<Backlog>,
    sweep_from: Mutex<[Vec<u8>; 2]>,
}

/// Commits that could not be written. Until they are, nothing new is claimed, since it could not
/// be remembered either.
#[derive(Default)]
struct Backlog {
    commits: Vec<(Key, Duration)>,
    trouble: Option<Unavailable>,
}

impl File {
    pub(super) fn open(path: &Path, cached_events: u64) -> Result<Self, Unavailable> {
        let writer = format::open(path)
            .and_then(|it| Writer::start(it).map_err(|error| format!("gets no thread: {error}")));
        let writer = writer.map_err(|why| Unavailable(format!("{} {why}", path.display())))?;
        Ok(Self {
            front: Memory::with_cache(cached_events),
            path: path.into(),
            writer,
            backlog: Mutex::default(),
            sweep_from: Mutex::default(),
        })
    }

    pub(super) async fn claim(&self, claim: &Claim<'_>) -> Result<Verdict, Unavailable> {
        if let Some(trouble) = &self.backlog.lock().trouble {
            return Err(trouble.clone());
        }
        let event = match (claim.guard, claim.event) {
            (Some(guard), event) => self.writer.run(move |it| rows::bind(it, guard, event)).await?,
            (None, event) => Ok(event),
        };
        let ticket = match event.and_then(|event| self.front.take(event, claim.lease)) {
            Ok(ticket) => ticket,
            Err(refusal) => return Ok(refusal),
        };
        let Ticket { event: Some(event), owner, .. } = ticket else {
            return Ok(self.front.grant(claim, ticket));
        };
        match self.writer.run(move |it| rows::remembered(it, event)).await {
            Ok(None) => Ok(self.front.grant(claim, ticket)),
            Ok(Some(left)) => {
                self.front.commit(event, owner, left);
                Ok(Verdict::Committed)
            }
            Err(trouble) => {
                self.front.claims.end(event, owner);
                Err(trouble)
            }
        }
    }

    pub(super) async fn commit(
        &self,
        event: Key,
        owner: u64,
        remember: Duration,
    ) -> Result<(), Unavailable> {
        if self.front.claims.is_held_by_another(event, owner) {
            return Ok(());
        }
        // At once, so that a slow disk cannot outlast the lease. The sender still waits for the write.
        self.front.commit(event, owner, remember);
        let written = self.writer.run(move |it| rows::remember(it, event, remember)).await;
        if let Err(trouble) = &written {
            let mut backlog = self.backlog.lock();
            backlog.commits.push((event, remember));
            backlog.trouble = Some(trouble.clone());
        }
        written
    }

    pub(super) async fn tidy(&self) -> Result<(), Unavailable> {
        self.front.tidy();
        // First, as it may free the room that the backlog needs.
        let swept = self.sweep().await;
        self.write_backlog().await.and(swept)?;
        match self.path.exists() {
            true => Ok(()),
            false => {
                Err(Unavailable("its file was removed, so a restart will forget everything".into()))
            }
        }
    }

    pub(super) async fn close(&self) -> usize {
        let _ = self.write_backlog().await;
        self.writer.close().await;
        self.backlog.lock().commits.len()
    }

    async fn sweep(&self) -> Result<(), Unavailable> {
        for (position, table) in SWEPT_TABLES.into_iter().enumerate() {
            let start = self.sweep_from.lock()[position].clone();
            let next = self.writer.run(move |it| rows::sweep(it, table, &start)).await?;
            self.sweep_from.lock()[position] = next;
        }
        Ok(())
    }

    async fn write_backlog(&self) -> Result<(), Unavailable> {
        let commits = self.backlog.lock().commits.clone();
        let count = commits.len();
        if count > 0 {
            self.writer
                .run(move |it| {
                    commits.iter().try_for_each(|(event, time)| rows::remember(it, *event, *time))
                })
                .await?;
            let mut backlog = self.backlog.lock();
            let written = count.min(backlog.commits.len());
            backlog.commits.drain(..written);
            if backlog.commits.is_empty() {
                backlog.trouble = None;
            }
        }
        Ok(())
    }
}
