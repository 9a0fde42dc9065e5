//! Accepts connections, keeps them within their limits, and ends them in good order.

mod connection;
mod handlers;
mod listener;
mod socket;
mod unstoppable;

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{Request, Response};
use hyper::body::Incoming;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub use handlers::Checker;
pub use listener::Listener;

use crate::gateway::{Answer, Hop};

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

    fn note_failed_handshake(&self, _error: &std::io::Error, _hop: &Hop) {}
}

#[derive(Clone, Default)]
pub struct Settings {
    pub limits: Limits,
    pub tls: Option<Arc<rustls::ServerConfig>>,
}

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub connections: usize,
    pub header_size: usize,
    pub header_timeout: Duration,
    pub idle_timeout: Duration,
    pub tls_handshake_timeout: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            connections: 10_000,
            header_size: 32 * 1024,
            header_timeout: Duration::from_secs(10),
            // Longer than the minute for which common load balancers reuse a connection.
            idle_timeout: Duration::from_secs(75),
            tls_handshake_timeout: Duration::from_secs(10),
        }
    }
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

    /// Stops accepting, and waits for the requests under way.
    pub async fn run(&self) {
        self.begun.cancel();
        self.work.close();
        self.work.wait().await;
    }
}
