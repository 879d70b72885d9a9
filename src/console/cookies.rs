//! The console's cookies. Their values are encrypted, so a cookie cannot be used as an API token.

use axum::http::header::COOKIE;
use axum::http::{HeaderMap, HeaderValue};
use cookie::time::Duration;
use cookie::{Cookie, SameSite};

use crate::services::settings::Settings;

pub const SESSION: &str = "keyward_session";
pub const FLASH: &str = "keyward_flash";

pub fn read(headers: &HeaderMap, name: &str) -> Option<String> {
    let lines = headers.get_all(COOKIE).into_iter().filter_map(|line| line.to_str().ok());
    let mut cookies = lines.flat_map(Cookie::split_parse).flatten();
    cookies.find(|cookie| cookie.name() == name && !cookie.value().is_empty()).map(|cookie| cookie.value().to_owned())
}

/// Builds a `Set-Cookie` value. An empty value removes the cookie. The flash cookie expires after one minute.
pub fn write(settings: &Settings, name: &'static str, value: String) -> Option<HeaderValue> {
    let lifetime = if value.is_empty() { Some(Duration::ZERO) } else { (name == FLASH).then_some(Duration::MINUTE) };
    let mut cookie = Cookie::build((name, value))
        .path(format!("{}/console", settings.path_prefix()))
        .http_only(true)
        .same_site(SameSite::Lax)
        .secure(settings.public_url.scheme() == "https")
        .build();
    cookie.set_max_age(lifetime);
    cookie.to_string().parse().ok()
}
