//! The task that owns the SQLite connection. All the work that is waiting shares one transaction.
//!
//! A task wakes a thread once for each group, and answers it. Waking the thread for each job
//! would make the two take turns on a single core.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use rusqlite::Connection;
use tokio::sync::mpsc::error::TrySendError;
use tokio::sync::{mpsc, oneshot};
use tokio::task::spawn_blocking;

use crate::ledger::Unavailable;

const MOST_IN_A_GROUP: usize = 1024;
const MOST_WAITING: usize = 65_536;
/// A disk that takes longer has hung.
const PATIENCE: Duration = Duration::from_secs(10);

pub struct Writer {
    jobs: mpsc::Sender<Message>,
}

enum Message {
    Work { job: Box<dyn Job>, synced: bool },
    Close(oneshot::Sender<()>),
}

trait Job: Send {
    fn run(&mut self, connection: &Connection) -> rusqlite::Result<()>;
    /// Only once the transaction's fate is known.
    fn answer(self: Box<Self>, fate: Result<(), Unavailable>);
}

struct Pending<W, T> {
    work: W,
    result: Option<T>,
    reply: oneshot::Sender<Result<T, Unavailable>>,
}

impl<T: Send, W: FnMut(&Connection) -> rusqlite::Result<T> + Send> Job for Pending<W, T> {
    fn run(&mut self, connection: &Connection) -> rusqlite::Result<()> {
        // A fault in one job must cost its own transaction, and not the store.
        let done = catch_unwind(AssertUnwindSafe(|| (self.work)(connection)));
        self.result = Some(done.map_err(|_| rusqlite::Error::UnwindingPanic)??);
        Ok(())
    }

    fn answer(self: Box<Self>, fate: Result<(), Unavailable>) {
        let Self { reply, result, .. } = *self;
        let _ = reply.send(fate.and_then(|()| result.ok_or_else(closed)));
    }
}

impl Writer {
    pub fn start(connection: Connection) -> Self {
        let (jobs, inbox) = mpsc::channel(MOST_WAITING);
        let (group, fate) = (Vec::new(), Ok(()));
        tokio::spawn(
            Desk { connection, is_syncing: false, inbox, group, fate, closing: None }.serve(),
        );
        Self { jobs }
    }

    /// Returns when what `work` wrote is with the operating system.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnMut(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, Unavailable> {
        self.submit(work, false).await
    }

    /// Returns when what `work` wrote is on the disk.
    pub async fn run_synced<T: Send + 'static>(
        &self,
        work: impl FnMut(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, Unavailable> {
        self.submit(work, true).await
    }

    async fn submit<T: Send + 'static>(
        &self,
        work: impl FnMut(&Connection) -> rusqlite::Result<T> + Send + 'static,
        synced: bool,
    ) -> Result<T, Unavailable> {
        let (reply, answer) = oneshot::channel();
        let job = Message::Work { job: Box::new(Pending { work, result: None, reply }), synced };
        let too_slow = || Unavailable("the disk does not keep up".into());
        self.jobs.try_send(job).map_err(|error| match error {
            TrySendError::Full(_) => too_slow(),
            TrySendError::Closed(_) => closed(),
        })?;
        tokio::time::timeout(PATIENCE, answer)
            .await
            .map_err(|_| too_slow())?
            .map_err(|_| closed())?
    }

    /// Folds the write-ahead log into the file, and lets go of it.
    pub async fn close(&self) {
        let (done, closed) = oneshot::channel();
        if self.jobs.try_send(Message::Close(done)).is_ok() {
            let _ = tokio::time::timeout(PATIENCE, closed).await;
        }
    }
}

struct Desk {
    connection: Connection,
    is_syncing: bool,
    inbox: mpsc::Receiver<Message>,
    /// The last transaction's jobs, not yet answered, and how it ended.
    group: Vec<Box<dyn Job>>,
    fate: Result<(), Unavailable>,
    /// Last, so that it is dropped after the connection.
    closing: Option<oneshot::Sender<()>>,
}

impl Desk {
    async fn serve(mut self) {
        while self.closing.is_none()
            && let Some(first) = self.inbox.recv().await
        {
            let Ok(desk) = spawn_blocking(|| self.work(first)).await else { return };
            self = desk;
            self.answer();
        }
        spawn_blocking(|| drop(self));
    }

    /// While the disk's syncs set the pace, the thread goes straight on to the next group.
    fn work(mut self, first: Message) -> Self {
        self.run_group(first);
        while self.is_syncing
            && self.closing.is_none()
            && let Ok(next) = self.inbox.try_recv()
        {
            self.answer();
            self.run_group(next);
        }
        self
    }

    fn run_group(&mut self, first: Message) {
        let waiting = std::iter::from_fn(|| self.inbox.try_recv().ok());
        let mut needs_sync = false;
        for message in std::iter::once(first).chain(waiting).take(MOST_IN_A_GROUP) {
            match message {
                Message::Work { job, synced } => {
                    self.group.push(job);
                    needs_sync |= synced;
                }
                Message::Close(done) => self.closing = Some(done),
            }
        }
        self.fate = self.transact(needs_sync).map_err(|error| Unavailable(error.to_string()));
    }

    fn transact(&mut self, synced: bool) -> rusqlite::Result<()> {
        let connection = &self.connection;
        if self.is_syncing != synced {
            connection.pragma_update(
                None,
                "synchronous",
                if synced { "FULL" } else { "NORMAL" },
            )?;
            self.is_syncing = synced;
        }
        let execute = |statement| connection.prepare_cached(statement)?.execute([]).map(drop);
        execute("BEGIN")?;
        let fate = self
            .group
            .iter_mut()
            .try_for_each(|job| job.run(connection))
            .and_then(|()| execute("COMMIT"));
        if !connection.is_autocommit() {
            execute("ROLLBACK")?;
        }
        fate
    }

    fn answer(&mut self) {
        self.group.drain(..).for_each(|job| job.answer(self.fate.clone()));
    }
}

fn closed() -> Unavailable {
    Unavailable("the store is closed".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_job_that_panics_is_undone_and_the_next_one_runs() {
        let writer = Writer::start(Connection::open_in_memory().unwrap());
        let create = |connection: &Connection| connection.execute_batch("CREATE TABLE t (x)");
        let faulty = writer.run(move |it| create(it).inspect(|()| panic!("on purpose")));
        assert!(faulty.await.is_err());
        assert!(writer.run(create).await.is_ok());
        writer.close().await;
        assert_eq!(writer.run(create).await.unwrap_err().0, "the store is closed");
    }
}
