//! The admin listener: metrics and health, and with a token the API and its page.

mod api;

use std::convert::Infallible;
use std::sync::Arc;

use bytes::Bytes;
use http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, X_CONTENT_TYPE_OPTIONS};
use http::{HeaderValue, Method, Request, Response, StatusCode};
use hyper::body::Incoming;
use tower::{ServiceBuilder, ServiceExt};
use tower_http::set_header::SetResponseHeaderLayer;

use crate::gateway::{Gateway, Hop};
use crate::server::{Handler, Shutdown};

const TEXT: &str = "text/plain; charset=utf-8";
/// The page may use its own files and API, and nothing else; nor may another page frame it.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; \
                      base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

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
            .layer(always(CONTENT_SECURITY_POLICY, POLICY))
            .layer(always(X_CONTENT_TYPE_OPTIONS, "nosniff"))
            .service_fn(|request| async { Ok::<_, Infallible>(self.route(request).await) });
        let Ok(response) = service.oneshot(request).await;
        response
    }
}

impl Admin {
    async fn route(&self, request: Request<Incoming>) -> Response<Bytes> {
        let (request, _) = request.into_parts();
        let has_console = self.gateway.has_admin_token();
        if let Some(path) = request.uri.path().strip_prefix("/api/").filter(|_| has_console) {
            return api::answer(&self.gateway, &request, path).await;
        }
        if !matches!(request.method, Method::GET | Method::HEAD)
            && !request.uri.path().starts_with("/api/")
        {
            return respond(StatusCode::METHOD_NOT_ALLOWED, TEXT, "Use GET.\n");
        }
        match request.uri.path() {
            "/" if has_console => {
                respond(StatusCode::OK, "text/html; charset=utf-8", include_str!("page/index.html"))
            }
            "/page.css" if has_console => {
                respond(StatusCode::OK, "text/css", include_str!("page/page.css"))
            }
            "/page.js" if has_console => {
                respond(StatusCode::OK, "text/javascript", include_str!("page/page.js"))
            }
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
                "This listener has /metrics, /healthz and /readyz. Its page and API need admin_token.\n",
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
