//! The address of the client, behind any trusted proxies.

use std::net::{IpAddr, SocketAddr};

use axum::http::HeaderMap;

use crate::network::{Network, any_contains};

/// Reads `X-Forwarded-For` from the right, for as long as each hop is trusted. All further left is
/// the client's own claim. An unreadable hop gives no address, which matches no address list.
pub fn client_address(peer: IpAddr, headers: &HeaderMap, trusted: &[Network]) -> Option<IpAddr> {
    let lines = headers.get_all("x-forwarded-for").into_iter().rev();
    let mut hops = lines
        .flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b','))
        .map(<[u8]>::trim_ascii)
        .filter(|hop| !hop.is_empty());
    let mut address = peer;
    while any_contains(trusted, address) {
        let Some(hop) = hops.next() else { break };
        address = parse_hop(str::from_utf8(hop).ok()?)?;
    }
    Some(address.to_canonical())
}

/// Some proxies add the port.
fn parse_hop(hop: &str) -> Option<IpAddr> {
    hop.trim_matches(['[', ']']).parse().or_else(|_| hop.parse().map(|socket: SocketAddr| socket.ip())).ok()
}
