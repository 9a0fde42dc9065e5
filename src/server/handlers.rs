//! The gateway as the handler of its two listeners.

use std::sync::Arc;

use bytes::Bytes;
use http::{Request, Response};
use hyper::body::Incoming;

use super::Handler;
use crate::gateway::{Answer, CheckMode, Gateway, Hop};

impl Handler for Gateway {
    fn handle(
        &self,
        request: Request<Incoming>,
        hop: &Hop,
    ) -> impl Future<Output = Response<Bytes>> + Send {
        self.proxy(request, hop)
    }

    fn refuse(&self, answer: Answer, hop: &Hop) -> Response<Bytes> {
        Self::refuse(self, answer, Some(hop.address))
    }

    fn note_failed_handshake(&self, error: &std::io::Error, hop: &Hop) {
        Self::note_failed_handshake(self, error, hop.address);
    }
}

pub struct Checker {
    pub gateway: Arc<Gateway>,
    pub mode: CheckMode,
}

impl Handler for Checker {
    async fn handle(&self, request: Request<Incoming>, hop: &Hop) -> Response<Bytes> {
        self.mode.dialect.adapt(self.gateway.check(self.mode, request, hop).await)
    }

    fn refuse(&self, answer: Answer, hop: &Hop) -> Response<Bytes> {
        self.mode.dialect.adapt(self.gateway.refuse(answer, Some(hop.address)))
    }
}
