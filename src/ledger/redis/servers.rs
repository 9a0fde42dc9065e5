//! Where Redis is, and how to connect to a single server, through Sentinel, or to a cluster.

use std::sync::Arc;
use std::time::Duration;

use redis::aio::{ConnectionLike, MultiplexedConnection};
use redis::cluster::ClusterClient;
use redis::cluster_async::ClusterConnection;
use redis::io::tcp::TcpSettings;
use redis::{
    AsyncConnectionConfig, Client, Cmd, ConnectionAddr, ConnectionInfo, ErrorKind,
    IntoConnectionInfo, Pipeline, RedisFuture, RedisResult, TlsCertificates, Value,
};
use tokio::time::timeout;

use super::link::DEADLINE;

/// For one of several nodes, of which another may answer.
const NODE_DEADLINE: Duration = Duration::from_millis(400);

/// Holds passwords, so it has no `Debug`.
#[derive(Clone)]
pub struct Servers {
    /// The server, the sentinels, or some of a cluster's nodes.
    pub urls: Vec<String>,
    pub topology: Topology,
    /// For the servers that hold the data, in place of any in a URL.
    pub username: Option<String>,
    pub password: Option<String>,
    /// PEM certificates to trust, in place of the system's.
    pub ca: Option<String>,
}

#[derive(Clone, PartialEq, Eq)]
pub enum Topology {
    Single,
    Sentinel { master: String },
    Cluster,
}

#[derive(Clone)]
pub(super) enum Connection {
    Server(MultiplexedConnection, ConnectionAddr),
    Cluster(ClusterConnection),
}

impl Servers {
    /// Whether `url` is one that Redis can be reached by.
    pub fn is_valid_url(url: &str) -> bool {
        url.into_connection_info().is_ok()
    }

    pub(in crate::ledger) fn addresses(&self) -> Vec<(String, i64)> {
        let nodes = self.urls.iter().filter_map(|url| url.as_str().into_connection_info().ok());
        nodes.map(|it| (it.addr().to_string(), it.redis_settings().db())).collect()
    }

    pub(super) async fn connect(self: Arc<Self>) -> RedisResult<Connection> {
        let first = self.urls.first().map_or("", String::as_str);
        let server = match &self.topology {
            Topology::Single => first.into_connection_info()?,
            Topology::Sentinel { master } => self.find_master(master).await?,
            Topology::Cluster => return self.connect_to_cluster().await,
        };
        let address = server.addr().clone();
        let mut connection = self.connect_to(self.with_credentials(server)).await?;
        if let Topology::Sentinel { .. } = self.topology {
            let role: Vec<Value> = redis::cmd("ROLE").query_async(&mut connection).await?;
            if !matches!(role.first(), Some(Value::BulkString(role)) if role == b"master") {
                return Err((
                    ErrorKind::Client,
                    "the sentinels name a server that is not the master",
                )
                    .into());
            }
        }
        Ok(Connection::Server(connection, address))
    }

    async fn connect_to(&self, server: ConnectionInfo) -> RedisResult<MultiplexedConnection> {
        let server = server.set_tcp_settings(TcpSettings::default().set_nodelay(true));
        let client = match (self.certificates(), server.addr()) {
            (Some(certificates), ConnectionAddr::TcpTls { .. }) => {
                Client::build_with_tls(server, certificates)?
            }
            _ => Client::open(server)?,
        };
        client
            .get_multiplexed_async_connection_with_config(
                &AsyncConnectionConfig::new().set_response_timeout(None),
            )
            .await
    }

    async fn connect_to_cluster(&self) -> RedisResult<Connection> {
        let nodes = self
            .urls
            .iter()
            .map(|url| Ok(self.with_credentials(url.as_str().into_connection_info()?)));
        let mut builder = ClusterClient::builder(nodes.collect::<RedisResult<Vec<_>>>()?)
            .tcp_settings(TcpSettings::default().set_nodelay(true))
            .connection_timeout(NODE_DEADLINE)
            .response_timeout(DEADLINE)
            .min_retry_wait(20)
            .max_retry_wait(200)
            .retries(3);
        if let Some(certificates) = self.certificates() {
            builder = builder.certs(certificates);
        }
        builder.build()?.get_async_connection().await.map(Connection::Cluster)
    }

    /// Asks all sentinels at once, so that a dead one costs little, and believes the most of them.
    pub(super) async fn find_master(&self, name: &str) -> RedisResult<ConnectionInfo> {
        let ask = async |url: &String| {
            let sentinel = url.as_str().into_connection_info()?;
            let scheme = if matches!(sentinel.addr(), ConnectionAddr::TcpTls { .. }) {
                "rediss"
            } else {
                "redis"
            };
            let mut connection = self.connect_to(sentinel).await?;
            let found: Option<(String, u16)> = redis::cmd("SENTINEL")
                .arg("get-master-addr-by-name")
                .arg(name)
                .query_async(&mut connection)
                .await?;
            let (host, port) =
                found.ok_or((ErrorKind::Client, "the sentinels know no master of this name"))?;
            RedisResult::Ok(if host.contains(':') {
                format!("{scheme}://[{host}]:{port}")
            } else {
                format!("{scheme}://{host}:{port}")
            })
        };
        let answers = futures_util::future::join_all(
            self.urls.iter().map(|url| timeout(NODE_DEADLINE, ask(url))),
        )
        .await;
        let answers: Vec<_> = answers.into_iter().flatten().collect();
        let votes = |answer: &&RedisResult<String>| {
            answers
                .iter()
                .flatten()
                .filter(|it| answer.as_ref().is_ok_and(|own| own == *it))
                .count()
        };
        let best =
            answers.iter().max_by_key(votes).ok_or((ErrorKind::Io, "no sentinel answers"))?;
        best.clone()?.into_connection_info()
    }

    fn with_credentials(&self, server: ConnectionInfo) -> ConnectionInfo {
        let mut settings = server.redis_settings().clone();
        settings = self.username.iter().fold(settings, |settings, it| settings.set_username(it));
        settings = self.password.iter().fold(settings, |settings, it| settings.set_password(it));
        server.set_redis_settings(settings)
    }

    fn certificates(&self) -> Option<TlsCertificates> {
        self.ca.as_ref().map(|pem| TlsCertificates {
            client_tls: None,
            root_cert: Some(pem.clone().into_bytes()),
        })
    }
}

impl ConnectionLike for Connection {
    fn req_packed_command<'a>(&'a mut self, command: &'a Cmd) -> RedisFuture<'a, Value> {
        match self {
            Self::Server(it, _) => it.req_packed_command(command),
            Self::Cluster(it) => it.req_packed_command(command),
        }
    }

    fn req_packed_commands<'a>(
        &'a mut self,
        commands: &'a Pipeline,
        offset: usize,
        count: usize,
    ) -> RedisFuture<'a, Vec<Value>> {
        match self {
            Self::Server(it, _) => it.req_packed_commands(commands, offset, count),
            Self::Cluster(it) => it.req_packed_commands(commands, offset, count),
        }
    }

    fn get_db(&self) -> i64 {
        match self {
            Self::Server(it, _) => it.get_db(),
            Self::Cluster(it) => it.get_db(),
        }
    }
}
