//! Adds the fields that other services' clients read from an error, including an error from before routing.

use axum::body::Body;
use axum::extract::Request;
use axum::http::StatusCode;
use axum::http::header::CONTENT_LENGTH;
use axum::response::Response;
use serde_json::json;

use super::version::Version;
use crate::http::ErrorBody;

#[derive(Clone, Copy)]
pub enum ErrorFormat {
    /// For Agentcy and Inkbox: `message` is repeated as `detail`.
    Detail,
    /// For Cadenya's 1.x SDKs: the `code` and `details` of a `google.rpc.Status`.
    RpcStatus,
}

impl ErrorFormat {
    /// Returns `None` if the request gets native errors.
    pub fn of(request: &Request) -> Option<Self> {
        let path = request.uri().path();
        if path.starts_with("/api/") {
            return Some(Self::Detail);
        }
        (path.starts_with("/v1/account/api_keys") && Version::of_client(request.headers()) == Version::V1)
            .then_some(Self::RpcStatus)
    }

    pub fn apply(self, response: &mut Response) {
        let Some(ErrorBody(mut body)) = response.extensions_mut().remove() else { return };
        match self {
            Self::Detail => body["detail"] = body["message"].clone(),
            Self::RpcStatus => {
                body["code"] = rpc_code(response.status()).into();
                // The SDK drops `error` and `requestId`, so they are repeated where it keeps them.
                body["details"] = json!([{
                    "@type": "type.googleapis.com/google.rpc.ErrorInfo",
                    "domain": "keyward",
                    "reason": body["error"].as_str().map(str::to_ascii_uppercase),
                    "metadata": { "requestId": body["requestId"] },
                }]);
            }
        }
        response.headers_mut().remove(CONTENT_LENGTH);
        *response.body_mut() = Body::from(body.to_string());
    }
}

fn rpc_code(status: StatusCode) -> u8 {
    match status.as_u16() {
        400 => 3,             // INVALID_ARGUMENT
        408 | 504 => 4,       // DEADLINE_EXCEEDED
        404 => 5,             // NOT_FOUND
        403 => 7,             // PERMISSION_DENIED
        402 | 413 | 429 => 8, // RESOURCE_EXHAUSTED
        409 => 9,             // FAILED_PRECONDITION
        405 => 12,            // UNIMPLEMENTED
        502 | 503 => 14,      // UNAVAILABLE
        401 => 16,            // UNAUTHENTICATED
        _ => 13,              // INTERNAL
    }
}
