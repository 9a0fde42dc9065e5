//! The ledger in a SQLite file, with recent events cached in front.
//!
//! One process has the file, so claims stay in memory: they end with their holder.

mod format;
mod letters;
mod queue;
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
    unwritten: Mutex<Unwritten>,
    sweep_from: Mutex<[Vec<u8>; 2]>,
}

/// Commits that could not be written. Until they are, nothing new is claimed, since it could not
/// be remembered either.
#[derive(Default)]
struct Unwritten {
    commits: Vec<(Key, Duration)>,
    trouble: Option<Unavailable>,
}

impl File {
    pub(super) fn open(path: &Path, cached_events: u64) -> Result<Self, Unavailable> {
        let writer = format::open(path).map(Writer::start);
        let writer = writer.map_err(|why| Unavailable(format!("{} {why}", path.display())))?;
        Ok(Self {
            front: Memory::with_cache(cached_events),
            path: path.into(),
            writer,
            unwritten: Mutex::default(),
            sweep_from: Mutex::default(),
        })
    }

    /// Binds the guard and takes the claim, short of asking the disk whether the event is known.
    async fn take_in_memory(
        &self,
        claim: &Claim<'_>,
    ) -> Result<Result<Ticket, Verdict>, Unavailable> {
        if let Some(trouble) = &self.unwritten.lock().trouble {
            return Err(trouble.clone());
        }
        let event = match (claim.guard, claim.event) {
            (Some(guard), event) => self.writer.run(move |it| rows::bind(it, guard, event)).await?,
            (None, event) => Ok(event),
        };
        Ok(event.and_then(|event| self.front.take(event, claim.lease)))
    }

    pub(super) async fn claim(&self, claim: &Claim<'_>) -> Result<Verdict, Unavailable> {
        let ticket = match self.take_in_memory(claim).await? {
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
            let mut unwritten = self.unwritten.lock();
            unwritten.commits.push((event, remember));
            unwritten.trouble = Some(trouble.clone());
        }
        written
    }

    pub(super) async fn tidy(&self) -> Result<(), Unavailable> {
        self.front.tidy();
        // First, as it may free the room that the unwritten commits need.
        let swept = self.sweep().await;
        self.write_unwritten().await.and(swept)?;
        match self.path.exists() {
            true => Ok(()),
            false => {
                Err(Unavailable("its file was removed, so a restart will forget everything".into()))
            }
        }
    }

    pub(super) async fn close(&self) -> usize {
        let _ = self.write_unwritten().await;
        self.writer.close().await;
        self.unwritten.lock().commits.len()
    }

    async fn sweep(&self) -> Result<(), Unavailable> {
        for (position, table) in SWEPT_TABLES.into_iter().enumerate() {
            let start = self.sweep_from.lock()[position].clone();
            let next = self.writer.run(move |it| rows::sweep(it, table, &start)).await?;
            self.sweep_from.lock()[position] = next;
        }
        Ok(())
    }

    async fn write_unwritten(&self) -> Result<(), Unavailable> {
        let commits = self.unwritten.lock().commits.clone();
        let count = commits.len();
        if count > 0 {
            self.writer
                .run(move |it| {
                    commits.iter().try_for_each(|(event, time)| rows::remember(it, *event, *time))
                })
                .await?;
            let mut unwritten = self.unwritten.lock();
            let written = count.min(unwritten.commits.len());
            unwritten.commits.drain(..written);
            if unwritten.commits.is_empty() {
                unwritten.trouble = None;
            }
        }
        Ok(())
    }
}
