//! The thread that owns the SQLite connection. All the work that is waiting shares one transaction.

use std::time::Duration;

use rusqlite::Connection;
use tokio::sync::{mpsc, oneshot};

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
        self.result = Some((self.work)(connection)?);
        Ok(())
    }

    fn answer(self: Box<Self>, fate: Result<(), Unavailable>) {
        let Self { reply, result, .. } = *self;
        let _ = reply.send(fate.and_then(|()| result.ok_or_else(closed)));
    }
}

impl Writer {
    pub fn start(connection: Connection) -> std::io::Result<Self> {
        let (jobs, inbox) = mpsc::channel(MOST_WAITING);
        std::thread::Builder::new()
            .name("ledger".into())
            .spawn(move || serve(connection, inbox))?;
        Ok(Self { jobs })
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
        self.jobs.try_send(job).map_err(|_| too_slow())?;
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

fn serve(connection: Connection, mut inbox: mpsc::Receiver<Message>) {
    let (mut messages, mut closing, mut is_syncing) = (Vec::new(), None, false);
    while closing.is_none() && inbox.blocking_recv_many(&mut messages, MOST_IN_A_GROUP) > 0 {
        let (mut group, mut needs_sync) = (Vec::with_capacity(messages.len()), false);
        for message in messages.drain(..) {
            match message {
                Message::Work { job, synced } => {
                    group.push(job);
                    needs_sync |= synced;
                }
                Message::Close(done) => closing = Some(done),
            }
        }
        let fate = set_syncing(&connection, &mut is_syncing, needs_sync)
            .and_then(|()| transact(&connection, &mut group))
            .map_err(|error| Unavailable(error.to_string()));
        group.into_iter().for_each(|job| job.answer(fate.clone()));
    }
    drop(connection);
    drop(closing);
}

fn set_syncing(connection: &Connection, current: &mut bool, wanted: bool) -> rusqlite::Result<()> {
    if *current != wanted {
        connection.pragma_update(None, "synchronous", if wanted { "FULL" } else { "NORMAL" })?;
        *current = wanted;
    }
    Ok(())
}

fn transact(connection: &Connection, group: &mut [Box<dyn Job>]) -> rusqlite::Result<()> {
    let execute = |statement| connection.prepare_cached(statement)?.execute([]).map(drop);
    execute("BEGIN")?;
    let fate =
        group.iter_mut().try_for_each(|job| job.run(connection)).and_then(|()| execute("COMMIT"));
    if !connection.is_autocommit() {
        execute("ROLLBACK")?;
    }
    fate
}

fn closed() -> Unavailable {
    Unavailable("the store is closed".into())
}
