//! The admin listener: metrics and health.

use std::convert::Infallible;
use std::sync::Arc;

use bytes::Bytes;
use http::header::{CACHE_CONTROL, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use http::{HeaderValue, Method, Request, Response, StatusCode};
use hyper::body::Incoming;
use tower::{ServiceBuilder, ServiceExt};
use tower_http::set_header::SetResponseHeaderLayer;

use crate::gateway::{Gateway, Hop};
use crate::server::{Handler, Shutdown};

const TEXT: &str = "text/plain; charset=utf-8";

pub struct Admin {
    pub gateway: Arc<Gateway>,
    /// Of the gateway's listeners. This one stays up to the end.
    pub shutdown: Shutdown,
}

impl Handler for Admin {
    async fn handle(&self, request: Request<Incoming>, _: &Hop) -> Response<Bytes> {
        let always =
            |name, value| SetResponseHeaderLayer::overriding(name, HeaderValue::from_static(value));
        let service = ServiceBuilder::new()
            .layer(always(CACHE_CONTROL, "no-store"))
            .layer(always(X_CONTENT_TYPE_OPTIONS, "nosniff"))
            .service_fn(|request| async { Ok::<_, Infallible>(self.route(request).await) });
        let Ok(response) = service.oneshot(request).await;
        response
    }
}

impl Admin {
    async fn route(&self, request: Request<Incoming>) -> Response<Bytes> {
        if !matches!(*request.method(), Method::GET | Method::HEAD) {
            return respond(StatusCode::METHOD_NOT_ALLOWED, TEXT, "Use GET.\n");
        }
        match request.uri().path() {
            "/metrics" => {
                respond(StatusCode::OK, prometheus::TEXT_FORMAT, self.gateway.render_metrics())
            }
            "/healthz" => respond(StatusCode::OK, TEXT, "ok\n"),
            "/readyz" if self.shutdown.has_begun() => {
                respond(StatusCode::SERVICE_UNAVAILABLE, TEXT, "shutting down\n")
            }
            "/readyz" => respond(StatusCode::OK, TEXT, "ready\n"),
            _ => respond(
                StatusCode::NOT_FOUND,
                TEXT,
                "This listener has /metrics, /healthz and /readyz.\n",
            ),
        }
    }
}

fn respond(
    status: StatusCode,
    content_type: &'static str,
    body: impl Into<Bytes>,
) -> Response<Bytes> {
    let mut response = Response::new(body.into());
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}
