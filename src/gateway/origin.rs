//! Where a request really came from and what URL it was sent to, as far as we can trust to know.

use std::net::{IpAddr, SocketAddr};

use http::header::HOST;
use http::request::Parts;
use ipnet::IpNet;

use super::Route;
use crate::deliver::Hop;

#[derive(Clone, Copy)]
pub struct Origin<'a> {
    pub hop: &'a Hop,
    pub trusted_proxies: &'a [IpNet],
}

/// The host that the request names, with its port.
pub fn authority(head: &Parts) -> &str {
    let header = || head.headers.get(HOST)?.to_str().ok();
    head.uri.authority().map(|it| it.as_str()).or_else(header).unwrap_or_default()
}

pub fn without_port(authority: &str) -> &str {
    authority
        .rsplit_once(':')
        .filter(|(_, port)| !port.ends_with(']'))
        .map_or(authority, |(host, _)| host)
}

impl Origin<'_> {
    pub fn is_trusted_proxy(self) -> bool {
        self.trusts(self.hop.address)
    }

    /// The nearest address that is not a trusted proxy. `None` if a proxy's account is unreadable.
    pub fn client(self, head: &Parts) -> Option<IpAddr> {
        let lines = head.headers.get_all("x-forwarded-for").into_iter().rev();
        let mut chain = lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b','));
        let mut client = self.hop.address;
        while self.trusts(client)
            && let Some(entry) = chain.next()
        {
            let entry = std::str::from_utf8(entry).ok()?.trim();
            let address = entry.parse().or_else(|_| entry.parse().map(|it: SocketAddr| it.ip()));
            client = address.ok()?.to_canonical();
        }
        Some(client)
    }

    pub fn public_url(self, route: &Route, head: &Parts) -> String {
        if let Some(url) = &route.public_url {
            return route.url_of_request(url, head.uri.path(), head.uri.query());
        }
        let forwarded = |name: &str| {
            let value = head.headers.get(name).filter(|_| self.is_trusted_proxy())?;
            value.to_str().ok()?.split(',').next().map(str::trim)
        };
        let scheme = forwarded("x-forwarded-proto").unwrap_or(self.hop.scheme());
        let host = forwarded("x-forwarded-host").unwrap_or_else(|| authority(head));
        let default_port = if scheme == "https" { "443" } else { "80" };
        let port = forwarded("x-forwarded-port")
            .filter(|port| *port != default_port && without_port(host) == host);
        let port = port.map(|port| format!(":{port}")).unwrap_or_default();
        // With a slash in the host, a signature for one path would pass on another.
        let origin =
            format!("{scheme}\0{host}{port}").replace(['/', '?', '#'], "%").replace('\0', "://");
        format!("{origin}{}", head.uri.path_and_query().map_or("/", |it| it.as_str()))
    }

    fn trusts(self, address: IpAddr) -> bool {
        self.trusted_proxies.iter().any(|range| range.contains(&address))
    }
}
