//! Accepts connections, keeps them within their limits, and ends them in good order.

mod connection;
mod socket;
mod unstoppable;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{Request, Response};
use hyper::body::Incoming;
use tokio::net::{TcpListener, TcpSocket};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::gateway::{Answer, Gateway, Hop};

const BACKLOG: u32 = 4096;
const PAUSE_AFTER_FAILED_ACCEPT: Duration = Duration::from_millis(100);

/// What answers the requests of one listener.
pub trait Handler: Send + Sync + 'static {
    /// Is run to its end even if the client hangs up.
    fn handle(
        &self,
        request: Request<Incoming>,
        hop: &Hop,
    ) -> impl Future<Output = Response<Bytes>> + Send;

    /// For a request that the server itself turns away.
    fn refuse(&self, answer: Answer, _hop: &Hop) -> Response<Bytes> {
        answer.into_response()
    }
}

impl Handler for Gateway {
    fn handle(
        &self,
        request: Request<Incoming>,
        hop: &Hop,
    ) -> impl Future<Output = Response<Bytes>> + Send {
        Self::handle(self, request, hop)
    }

    fn refuse(&self, answer: Answer, hop: &Hop) -> Response<Bytes> {
        Self::refuse(self, answer, Some(hop.address))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    pub header_size: usize,
    pub header_timeout: Duration,
    pub idle_timeout: Duration,
}

/// Tells listeners to stop, and knows when their work is done.
#[derive(Clone, Default)]
pub struct Shutdown {
    begun: CancellationToken,
    work: TaskTracker,
}

impl Shutdown {
    pub fn has_begun(&self) -> bool {
        self.begun.is_cancelled()
    }

    /// Stops accepting and waits for requests under way. False if `deadline` passed first.
    pub async fn run(&self, deadline: Duration) -> bool {
        self.begun.cancel();
        self.work.close();
        tokio::time::timeout(deadline, self.work.wait()).await.is_ok()
    }
}

pub struct Listener {
    socket: TcpListener,
    pub address: SocketAddr,
}

impl Listener {
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        Ok(Self { address: socket.local_addr()?, socket: socket.listen(BACKLOG)? })
    }

    /// Serves in the background until `shutdown` begins.
    pub fn serve(self, handler: Arc<impl Handler>, limits: Limits, shutdown: &Shutdown) {
        let shutdown = shutdown.clone();
        shutdown.work.clone().spawn(async move {
            while let Some(accepted) =
                shutdown.begun.run_until_cancelled(self.socket.accept()).await
            {
                match accepted {
                    Ok((stream, peer)) => {
                        let _ = stream.set_nodelay(true);
                        let hop = Hop::new(peer.ip(), false);
                        shutdown.work.spawn(connection::serve(
                            stream,
                            hop,
                            handler.clone(),
                            limits,
                            shutdown.clone(),
                        ));
                    }
                    // Most often the process is out of file descriptors, which passes.
                    Err(error) => {
                        tracing::warn!(%error, "cannot accept a connection");
                        tokio::time::sleep(PAUSE_AFTER_FAILED_ACCEPT).await;
                    }
                }
            }
        });
    }
}
