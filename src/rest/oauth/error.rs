//! An error in OAuth's format (RFC 6749, 5.2).

use axum::http::HeaderValue;
use axum::http::header::{RETRY_AFTER, WWW_AUTHENTICATE};
use axum::response::{IntoResponse, Response};
use serde_json::json;

use crate::http::json_reply;
use crate::primitives::error::{Error, ErrorCode};
use crate::primitives::string_enum::StringEnum;

pub struct OAuthError {
    status: u16,
    code: &'static str,
    cause: Error,
}

impl OAuthError {
    pub fn new(code: &'static str, cause: Error) -> Self {
        Self { status: if code == "invalid_client" { 401 } else { 400 }, code, cause }
    }
}

impl From<Error> for OAuthError {
    fn from(cause: Error) -> Self {
        let code = match cause.code {
            // The grant's key is revoked or expired. `invalid_grant` tells the client to restart the OAuth flow.
            ErrorCode::Unauthorized => return Self::new("invalid_grant", cause),
            ErrorCode::Unavailable | ErrorCode::RateLimited => "temporarily_unavailable",
            ErrorCode::Internal => "server_error",
            other => other.as_str(),
        };
        Self { status: cause.code.http_status(), code, cause }
    }
}

impl IntoResponse for OAuthError {
    fn into_response(self) -> Response {
        let mut response =
            json_reply(self.status, &json!({ "error": self.code, "error_description": self.cause.message }));
        let headers = response.headers_mut();
        headers.extend(self.cause.retry_after_seconds.map(|seconds| (RETRY_AFTER, seconds.into())));
        if self.status == 401 {
            headers.insert(WWW_AUTHENTICATE, HeaderValue::from_static("Basic realm=\"keyward\""));
        }
        response
    }
}
