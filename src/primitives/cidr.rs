//! IP addresses and CIDR blocks, for the allowlists in keys and settings.

use std::borrow::Cow;
use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use ipnet::{IpNet, Ipv4Net};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};

use super::string_enum::as_text;

/// An IP address or a CIDR block. An IPv4 address also matches in its IPv4-mapped IPv6 form.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Network(IpNet);

pub fn any_contains(networks: &[Network], address: IpAddr) -> bool {
    networks.iter().any(|network| network.0.contains(&address.to_canonical()))
}

/// Parses a URL's host as an IP address. Returns `None` for a host name.
pub fn parse_ip_host(host: &str) -> Option<IpAddr> {
    host.trim_matches(['[', ']']).parse().ok()
}

pub fn is_loopback_host(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost") || parse_ip_host(host).is_some_and(|address| address.is_loopback())
}

/// The intersection of two allowlists. `None` allows every IP address.
pub fn intersection(first: Option<&[Network]>, second: Option<&[Network]>) -> Option<Vec<Network>> {
    let (Some(first), Some(second)) = (first, second) else { return first.or(second).map(<[_]>::to_vec) };
    // Two CIDR blocks are either nested or disjoint, so their intersection is the inner block or nothing.
    let inner = |one: &Network, other: &Network| {
        if one.0.contains(&other.0) { Some(*other) } else { other.0.contains(&one.0).then_some(*one) }
    };
    Some(first.iter().flat_map(|one| second.iter().filter_map(move |other| inner(one, other))).collect())
}

impl FromStr for Network {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let single = || text.trim_matches(['[', ']']).parse::<IpAddr>().map(IpNet::from);
        let block = text.parse::<IpNet>().or_else(|_| single());
        let block = block.map_err(|_| format!("`{text}` is not an IP address or a block such as 203.0.113.0/24"))?;
        let unmapped = match block {
            IpNet::V6(block) => block.addr().to_ipv4_mapped().zip(block.prefix_len().checked_sub(96)),
            IpNet::V4(_) => None,
        };
        let unmapped = unmapped.and_then(|(address, length)| Ipv4Net::new(address, length).ok());
        Ok(Self(unmapped.map_or(block, IpNet::V4)))
    }
}

impl fmt::Display for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.prefix_len() == self.0.max_prefix_len() { self.0.addr().fmt(f) } else { self.0.fmt(f) }
    }
}

impl JsonSchema for Network {
    fn schema_name() -> Cow<'static, str> {
        "Network".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({ "type": "string" })
    }
}

as_text!(Network);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ipv4_and_ipv4_mapped_addresses_match_each_other() {
        let matches = |network: &str, peer: &str| any_contains(&[network.parse().unwrap()], peer.parse().unwrap());
        assert!(matches("203.0.113.10", "::ffff:203.0.113.10"));
        assert!(matches("::ffff:203.0.113.0/120", "203.0.113.10"));
        assert!(matches("2001:DB8::/32", "2001:db8::1"));
        assert!(!matches("203.0.113.10", "203.0.113.11"));
        assert!(!matches("::/0", "::ffff:203.0.113.10"));
    }

    #[test]
    fn the_intersection_of_two_lists_is_the_narrower_of_each_nested_pair() {
        let list = |text: &str| text.split_whitespace().map(|block| block.parse().unwrap()).collect::<Vec<Network>>();
        let (wide, narrow) = (list("10.0.0.0/8 192.0.2.1"), list("10.1.0.0/16 192.0.2.0/24 2001:db8::/32"));
        assert_eq!(intersection(Some(&wide), Some(&narrow)), Some(list("10.1.0.0/16 192.0.2.1")));
        assert_eq!(intersection(None, Some(&wide)), Some(wide.clone()));
        assert_eq!(intersection(None, None), None);
        // Disjoint lists give an empty list, which allows nothing, and not `None`, which allows everything.
        assert_eq!(intersection(Some(&wide), Some(&list("172.16.0.0/12"))), Some(Vec::new()));
    }

    #[test]
    fn the_parse_error_quotes_the_invalid_text() {
        for typed in ["", "example.com", "10.0.0.0/33", "10.0.0", "10.0.0.1:80"] {
            assert!(typed.parse::<Network>().unwrap_err().starts_with(&format!("`{typed}` is not")), "{typed}");
        }
    }
}
