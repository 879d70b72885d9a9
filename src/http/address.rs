//! The address that a request was sent to.

use axum::http::HeaderMap;
use axum::http::header::HOST;
use axum::http::uri::Authority;

/// The host name or IP address in the `Host` header, without the port. Empty if the header is missing or malformed.
pub fn host_of(headers: &HeaderMap) -> &str {
    let header = headers.get(HOST).and_then(|host| host.to_str().ok()).unwrap_or_default();
    let authority = Authority::try_from(header).ok().filter(|_| !header.contains('@'));
    authority.map_or("", |authority| &header[..authority.host().len()])
}

/// A request extension that says that the path ended in a slash, which routing ignores.
#[derive(Clone, Copy)]
pub struct HadTrailingSlash;
