//! Finds the client's IP address, behind any trusted proxies.

use std::net::{IpAddr, SocketAddr};

use axum::http::HeaderMap;

use crate::primitives::cidr::{Network, any_contains};

/// Reads `X-Forwarded-For` from the right and stops at the first untrusted hop, because the client can forge everything
/// to the left of that hop. Returns `None` for a hop that does not parse; `None` matches no IP allowlist.
pub fn client_ip(peer: IpAddr, headers: &HeaderMap, trusted: &[Network]) -> Option<IpAddr> {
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

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::primitives::proptest_support::for_all;

    const PROXY: [u8; 4] = [10, 0, 0, 1];

    fn resolve(peer: IpAddr, lines: &[String]) -> Option<IpAddr> {
        let lines = lines.iter().map(|line| ("x-forwarded-for".parse().unwrap(), line.parse().unwrap()));
        client_ip(peer, &lines.collect(), &["10.0.0.0/8".parse().unwrap()])
    }

    fn untrusted_ip() -> impl Strategy<Value = IpAddr> {
        any::<IpAddr>().prop_filter("is a proxy", |address| !address.to_canonical().to_string().starts_with("10."))
    }

    /// Header lines that a client could forge.
    fn forged_lines() -> impl Strategy<Value = Vec<String>> {
        vec(r"(10\.0\.0\.[0-9]|203\.0\.113\.9|[ -~]{0,9}|,){0,4}", 0..3)
    }

    #[test]
    fn the_header_of_an_untrusted_peer_is_ignored() {
        for_all((untrusted_ip(), forged_lines()), |(peer, forged)| {
            assert_eq!(resolve(peer, &forged), Some(peer.to_canonical()))
        });
    }

    #[test]
    fn behind_proxies_the_client_is_the_last_untrusted_hop() {
        let cases = (forged_lines(), untrusted_ip(), any::<Option<u16>>(), r"(, ?10\.1\.2\.[0-9]){0,3}", any::<bool>());
        for_all(cases, |(mut lines, client, port, proxies, joins)| {
            let hop = port.map_or(client.to_string(), |port| SocketAddr::new(client, port).to_string());
            lines.push(format!("{hop}{proxies}"));
            let lines = if joins { vec![lines.join(", ")] } else { lines };
            assert_eq!(resolve(PROXY.into(), &lines), Some(client.to_canonical()));
        });
    }

    #[test]
    fn a_malformed_hop_gives_no_ip_address() {
        for_all((forged_lines(), "[g-z_]{1,9}"), |(mut lines, hop)| {
            lines.push(hop);
            assert_eq!(resolve(PROXY.into(), &lines), None);
        });
    }
}
