//! One route, ready to use.

use std::sync::Arc;
use std::time::Duration;

use crate::deliver::{Label, Upstream};
use crate::keys::{Fetcher, RemoteKeys};
use crate::scheme::Verifier;

pub struct Route {
    pub host: Option<String>,
    pub path: RoutePath,
    pub public_url: Option<PublicUrl>,
    pub verifier: Verifier,
    pub remote_keys: Option<RemoteKeys>,
    /// For handshakes that call the sender back.
    pub fetcher: Option<Fetcher>,
    pub label: Label,
    pub upstream: Arc<Upstream>,
    pub upstream_url: String,
    pub timeout: Duration,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum RoutePath {
    Exact(String),
    /// Ends in a slash.
    Prefix(String),
}

/// The URL that the sender was given, in its own spelling.
#[derive(Clone, Debug)]
pub struct PublicUrl {
    pub origin: String,
    /// Empty where the request's own path is the public one.
    pub path: String,
    pub query: Option<String>,
}

impl Route {
    pub fn name(&self) -> &str {
        &self.verifier.policy.route
    }
}

impl std::fmt::Display for RoutePath {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Exact(path) => f.write_str(path),
            Self::Prefix(prefix) => write!(f, "{prefix}*"),
        }
    }
}

impl PublicUrl {
    /// The URL that the sender called, for a request that reached `route` with this path and query.
    pub fn of_request(&self, route: &RoutePath, path: &str, query: Option<&str>) -> String {
        let mut url = self.origin.clone();
        match route {
            RoutePath::Exact(_) if !self.path.is_empty() || path == "/" => url.push_str(&self.path),
            RoutePath::Prefix(prefix)
                if !matches!(self.path.as_str(), "" | "/") && self.path != path =>
            {
                url.push_str(self.path.trim_end_matches('/'));
                url.push_str(path.get(prefix.len() - 1..).unwrap_or_default());
            }
            _ => url.push_str(path),
        }
        // The request's own query comes first, because that is the one the application gets.
        if let Some(query) = query.or(self.query.as_deref()) {
            url.push('?');
            url.push_str(query);
        }
        url
    }
}
