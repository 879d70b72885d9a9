//! DNS lookup of TXT records.

use std::net::SocketAddr;
use std::time::Duration;

use hickory_resolver::Resolver;
use hickory_resolver::config::{NameServerConfig, ResolverConfig};
use hickory_resolver::net::runtime::TokioRuntimeProvider;
use hickory_resolver::proto::rr::RData;

use super::failure::Failure;

/// Queries `servers`, or the system's DNS servers if the list is empty. Results are not cached, because the caller has
/// usually just changed the record.
pub async fn txt_records(servers: &[SocketAddr], name: &str) -> Result<Vec<String>, Failure> {
    let failed =
        |error| Failure::refused(format!("The DNS look-up failed: {error}. KEYWARD_DNS_SERVERS chooses the servers."));
    let server = |address: &SocketAddr| {
        let mut config = NameServerConfig::udp_and_tcp(address.ip());
        config.connections.iter_mut().for_each(|connection| connection.port = address.port());
        config
    };
    let mut builder = match servers {
        [] => Resolver::builder_tokio().map_err(failed)?,
        _ => Resolver::builder_with_config(
            ResolverConfig::from_name_servers(servers.iter().map(server).collect()),
            TokioRuntimeProvider::default(),
        ),
    };
    builder.options_mut().timeout = Duration::from_secs(3);
    let lookup = match builder.build().map_err(failed)?.txt_lookup(format!("{name}.")).await {
        Err(error) if error.is_no_records_found() => return Ok(Vec::new()),
        other => other.map_err(failed)?,
    };
    // A long record is split into several strings, which must be joined.
    let texts = lookup.answers().iter().filter_map(|record| match &record.data {
        RData::TXT(text) => Some(String::from_utf8_lossy(&text.txt_data.concat()).into_owned()),
        _ => None,
    });
    Ok(texts.collect())
}
