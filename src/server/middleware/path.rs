//! Rewrites a request's path to the form that the routes have, and adds the public URL's path to links in the reply.
//!
//! The path is rewritten instead of redirected, because many clients do not follow redirects or drop their headers when
//! they do.

use axum::extract::Request;
use axum::http::header::{LINK, LOCATION};
use axum::http::{HeaderMap, HeaderValue};

use crate::http::HadTrailingSlash;

/// The first segments of the routes. A prefix that starts with one cannot be told from a path that has none.
const ROUTE_ROOTS: [&str; 9] = ["v1", "api", "console", "oauth", "authorize", "token", "register", "healthz", "readyz"];

/// Drops a trailing slash. Also drops `prefix` if no proxy has, so that the console works without one.
pub fn normalize(prefix: &str, request: &mut Request) {
    let uri = request.uri();
    let trimmed = uri.path().trim_end_matches('/');
    let is_distinct = prefix.split('/').nth(1).is_some_and(|root| !ROUTE_ROOTS.contains(&root));
    let inner = trimmed.strip_prefix(prefix).filter(|rest| is_distinct && (rest.is_empty() || rest.starts_with('/')));
    let path = Some(inner.unwrap_or(trimmed)).filter(|path| !path.is_empty()).unwrap_or("/");
    if path.len() < uri.path().len()
        && let Ok(normalized) = uri.query().map_or_else(|| path.parse(), |query| format!("{path}?{query}").parse())
    {
        if trimmed.len() < uri.path().len() {
            request.extensions_mut().insert(HadTrailingSlash);
        }
        *request.uri_mut() = normalized;
    }
}

/// Puts `prefix` before the path in a `Location` or `Link` header.
pub fn add_prefix(prefix: &str, headers: &mut HeaderMap) {
    for (name, before_path) in [(LOCATION, ""), (LINK, "<")].into_iter().filter(|_| !prefix.is_empty()) {
        let path = headers.get(&name).and_then(|value| value.to_str().ok()?.strip_prefix(before_path));
        let prefixed = path.filter(|path| path.starts_with('/')).map(|path| format!("{before_path}{prefix}{path}"));
        if let Some(value) = prefixed.and_then(|value| HeaderValue::try_from(value).ok()) {
            headers.insert(name, value);
        }
    }
}
