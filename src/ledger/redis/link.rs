//! The connection to Redis: made when needed, made again after a fault, and never waited on for long.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::{ArcSwap, ArcSwapOption};
use redis::{Cmd, FromRedisValue, RedisError, RedisResult, ScriptInvocation};
use tokio::time::{Instant, timeout};

use super::servers::{Connection, Servers, Topology};
use crate::ledger::Unavailable;

/// For one operation, with any connecting that it needs.
pub const DEADLINE: Duration = Duration::from_millis(1500);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(100);

pub struct Link {
    servers: ArcSwap<Servers>,
    current: ArcSwapOption<Connection>,
    /// Held while connecting. It has the last failure, so that a crowd does not each try again.
    connecting: tokio::sync::Mutex<Option<(Instant, RedisError)>>,
}

impl Link {
    pub fn new(servers: Servers) -> Self {
        Self {
            servers: ArcSwap::from_pointee(servers),
            current: ArcSwapOption::empty(),
            connecting: Default::default(),
        }
    }

    /// New credentials are used from the next connection on.
    pub fn reconfigure(&self, servers: &Servers) {
        self.servers.store(Arc::new(servers.clone()));
    }

    /// The script may run twice, and must lose nothing if it does.
    pub async fn invoke<T: FromRedisValue>(
        &self,
        script: &ScriptInvocation<'_>,
    ) -> Result<T, Unavailable> {
        self.run(|mut connection| async move { script.invoke_async(&mut connection).await }).await
    }

    pub async fn query<T: FromRedisValue>(&self, command: &Cmd) -> Result<T, Unavailable> {
        self.run(|mut connection| async move { command.query_async(&mut connection).await }).await
    }

    /// Leaves a master that the sentinels have replaced, even if it still answers.
    pub async fn follow_failover(&self) {
        let servers = self.servers.load_full();
        if let (Topology::Sentinel { master }, Some(current)) =
            (&servers.topology, self.current.load_full())
            && let Connection::Server(_, address) = &*current
            && let Ok(found) = servers.find_master(master).await
            && found.addr().to_string() != address.to_string()
        {
            self.discard(&current);
        }
    }

    async fn run<T, F: Future<Output = RedisResult<T>>>(
        &self,
        work: impl Fn(Connection) -> F,
    ) -> Result<T, Unavailable> {
        let mut used = None;
        let attempts = async {
            loop {
                let connection = self.connection().await?;
                let is_retry = used.replace(connection.clone()).is_some();
                match work(Connection::clone(&connection)).await {
                    Err(error)
                        if error.is_unrecoverable_error()
                            || error.is_timeout()
                            || error.code() == Some("READONLY") =>
                    {
                        self.discard(&connection);
                        // A connection that died while it was idle is found out only by using it.
                        if is_retry {
                            return Err(error);
                        }
                    }
                    result => return result,
                }
            }
        };
        let result = timeout(DEADLINE, attempts).await;
        let result = result.map_err(|_| {
            used.iter().for_each(|connection| self.discard(connection));
            Unavailable(format!("Redis did not answer within {} ms", DEADLINE.as_millis()))
        })?;
        // A server that does not know a command repeats its arguments, which may be a password.
        let without_arguments =
            |text: String| text.split(", with args").next().unwrap_or_default().to_owned();
        result.map_err(|error| Unavailable(without_arguments(format!("Redis: {error}"))))
    }

    async fn connection(&self) -> RedisResult<Arc<Connection>> {
        if let Some(connection) = self.current.load_full() {
            return Ok(connection);
        }
        let mut failure = self.connecting.lock().await;
        match (self.current.load_full(), &*failure) {
            (Some(connection), _) => return Ok(connection),
            (None, Some((at, error))) if at.elapsed() < PAUSE_AFTER_FAILURE => {
                return Err(error.clone());
            }
            (None, _) => {}
        }
        let connected = Box::pin(self.servers.load_full().connect()).await.map(Arc::new);
        self.current.store(connected.as_ref().ok().cloned());
        *failure = connected.as_ref().err().map(|error| (Instant::now(), error.clone()));
        connected
    }

    /// Only if nobody has replaced it yet.
    fn discard(&self, connection: &Arc<Connection>) {
        self.current.compare_and_swap(&Some(connection.clone()), None);
    }
}
