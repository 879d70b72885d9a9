//! The outermost middleware: assigns a request id, finds the client's IP address, and validates `Host` and `Origin`.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use axum::extract::Request;
use axum::http::header::{CACHE_CONTROL, LINK, ORIGIN, RETRY_AFTER, WWW_AUTHENTICATE, X_CONTENT_TYPE_OPTIONS};
use axum::http::{HeaderName, HeaderValue, Method};
use axum::response::{IntoResponse, Response};
use futures::FutureExt;
use tower::{Layer, Service, service_fn};
use tower_http::cors::{AllowHeaders, AllowOrigin, CorsLayer};
use tracing::Instrument;
use url::Url;

use super::authenticate::{AppState, RATE_LIMIT_HEADERS, authenticate};
use super::path;
use super::real_ip::client_ip;
use crate::auth::RequestInfo;
use crate::http::{error_reply, host_of};
use crate::primitives::cidr::{is_loopback_host, parse_ip_host};
use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::id::{Id, RequestId};
use crate::rest;
use crate::server::connections::Peer;
use crate::services::audit::Transport;
use crate::services::settings::Settings;

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

/// Allows any origin, because [`check_host_and_origin`] has already rejected the origins that are not allowed.
static CORS: LazyLock<CorsLayer> = LazyLock::new(|| {
    CorsLayer::new()
        .allow_origin(AllowOrigin::mirror_request())
        .allow_headers(AllowHeaders::mirror_request())
        .allow_methods([Method::GET, Method::POST, Method::PUT, Method::PATCH, Method::DELETE])
        .expose_headers([&[LINK, REQUEST_ID, RETRY_AFTER, WWW_AUTHENTICATE][..], &RATE_LIMIT_HEADERS].concat())
        .max_age(Duration::from_secs(600))
});

/// With `*`, a browser does not let a page read a reply to a request that had cookies.
static OPEN_CORS: LazyLock<CorsLayer> = LazyLock::new(|| CORS.clone().allow_origin(AllowOrigin::any()));

pub async fn check_host_and_origin(app: Arc<AppState>, peer: Peer, mut request: Request) -> Response {
    let settings = &app.auth_state.services.settings;
    path::normalize(settings.path_prefix(), &mut request);
    let request_info = RequestInfo {
        ip: client_ip(peer.ip, request.headers(), &settings.trusted_proxies),
        request_id: RequestId::generate(),
        transport: if request.uri().path().ends_with("/mcp") { Transport::Mcp } else { Transport::Rest },
    };
    request.extensions_mut().insert(request_info);
    // The path is not logged, because people sometimes put keys in URLs.
    let span = tracing::info_span!("request", id = %request_info.request_id);
    let error_format = rest::ErrorFormat::of(&request);
    let is_open = rest::is_open_to_any_origin(request.uri().path());
    let checked =
        check_host(settings, &request).and_then(|()| if is_open { Ok(()) } else { check_origin(settings, &request) });
    let mut response = match checked {
        Ok(()) if request.headers().contains_key(ORIGIN) || request.method() == Method::OPTIONS => {
            let inner = service_fn(|request| authenticate(&app, &peer, request_info, request).never_error().boxed());
            let cors = if is_open { &OPEN_CORS } else { &CORS };
            Box::pin(cors.layer(inner).call(request).instrument(span)).await.into_response()
        }
        // Without an `Origin`, CORS has nothing to add.
        Ok(()) => authenticate(&app, &peer, request_info, request).instrument(span).await,
        Err(error) => error_reply(&error, request_info.request_id),
    };
    if let Some(format) = error_format {
        format.apply(&mut response);
    }
    let headers = response.headers_mut();
    path::add_prefix(settings.path_prefix(), headers);
    headers.extend(HeaderValue::try_from(request_info.request_id.to_string()).ok().map(|id| (REQUEST_ID, id)));
    headers.entry(CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}

fn is_public_host(settings: &Settings, host: &str) -> bool {
    settings.public_url.host_str().is_some_and(|public| public.eq_ignore_ascii_case(host.trim_end_matches('.')))
}

/// Rejects an unknown `Host`. This stops DNS rebinding, which needs a host name that the attacker controls.
fn check_host(settings: &Settings, request: &Request) -> Result<()> {
    let host = host_of(request.headers());
    let listening = settings.listen.ip();
    let is_own_ip = || parse_ip_host(host).is_some_and(|address| listening.is_unspecified() || address == listening);
    // Health checks accept any host, because load balancers send their own host names.
    if is_loopback_host(host)
        || is_public_host(settings, host)
        || is_own_ip()
        || matches!(request.uri().path(), "/healthz" | "/readyz")
    {
        return Ok(());
    }
    Err(ErrorCode::Forbidden.with_message(format!(
        "The host `{host}` is not this server's. If it should be, set KEYWARD_PUBLIC_URL to the URL that callers use."
    )))
}

fn check_origin(settings: &Settings, request: &Request) -> Result<()> {
    let is_own = |origin: Url| {
        let host = origin.host_str().unwrap_or_default();
        let public = &settings.public_url;
        let is_own_host = is_public_host(settings, host)
            || (is_loopback_host(host) && public.host_str().is_some_and(is_loopback_host));
        is_own_host && origin.scheme() == public.scheme()
    };
    let is_allowed = |origin: &str| {
        origin.parse().is_ok_and(is_own)
            || origin.parse().is_ok_and(|origin| settings.allowed_origins.contains(&origin))
    };
    let mut origins = request.headers().get_all(ORIGIN).iter();
    match origins.all(|origin| origin.to_str().is_ok_and(is_allowed)) {
        true => Ok(()),
        false => Err(ErrorCode::Forbidden.with_message(
            "Pages from this Origin may not call the server. If they should, add it to KEYWARD_ALLOWED_ORIGINS.",
        )),
    }
}
