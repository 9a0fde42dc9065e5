//! One route, ready to use.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;

use super::throttle::{Allowance, Throttle};
use crate::deliver::{Label, Seal, Upstream};
use crate::keys::{Fetcher, RemoteKeys};
use crate::scheme::Verifier;

pub struct Route {
    pub host: Option<String>,
    pub path: RoutePath,
    pub public_url: Option<PublicUrl>,
    /// Empty allows every address.
    pub allow_from: Vec<IpNet>,
    pub allowance: Allowance,
    pub throttle: Arc<Throttle>,
    pub verifier: Verifier,
    pub remote_keys: Option<Arc<RemoteKeys>>,
    /// For handshakes that call the sender back.
    pub fetcher: Option<Fetcher>,
    pub label: Label,
    pub seal: Seal,
    /// `None` for a route that only check mode serves.
    pub upstream: Option<Arc<Upstream>>,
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

    pub fn allows(&self, client: Option<IpAddr>) -> bool {
        self.allow_from.is_empty()
            || client.is_some_and(|it| self.allow_from.iter().any(|range| range.contains(&it)))
    }

    /// Takes over what the route's last version had counted and fetched.
    pub(super) fn succeed(&mut self, last: &Self) {
        self.throttle = last.throttle.clone();
        if let (Some(keys), Some(last)) = (&mut self.remote_keys, &last.remote_keys)
            && keys.has_same_sources(last)
        {
            *keys = last.clone();
        }
    }

    /// The URL that the sender called, for a request that came with this path and query.
    pub fn url_of_request(&self, public: &PublicUrl, path: &str, query: Option<&str>) -> String {
        match &self.path {
            RoutePath::Exact(_) if !public.path.is_empty() || path == "/" => {
                public.with(&public.path, query)
            }
            // A public path that ends in a slash stands for the prefix. Any other is one whole path.
            RoutePath::Prefix(prefix) if public.path.len() > 1 => {
                match public.path.strip_suffix('/') {
                    Some(stem) if public.path != path => public.with(
                        &format!("{stem}{}", path.get(prefix.len() - 1..).unwrap_or_default()),
                        query,
                    ),
                    _ => public.with(&public.path, query),
                }
            }
            _ => public.with(path, query),
        }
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
    pub fn as_written(&self) -> String {
        self.with(&self.path, None)
    }

    /// The request's own query comes first, because that is the one the application gets.
    fn with(&self, path: &str, query: Option<&str>) -> String {
        match query.or(self.query.as_deref()) {
            Some(query) => format!("{}{path}?{query}", self.origin),
            None => format!("{}{path}", self.origin),
        }
    }
}
