use axum::body::Body;
use axum::http::header::{CONTENT_TYPE, RETRY_AFTER, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

use crate::primitives::error::{Error, ErrorCode};
use crate::primitives::id::RequestId;
use crate::primitives::json;

pub fn json_reply(status: u16, body: &Value) -> Response {
    json_text_reply(status, json::to_text(body))
}

/// A reply whose body is already JSON text.
pub fn json_text_reply(status: u16, text: impl Into<Body>) -> Response {
    let status = StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    (status, [(CONTENT_TYPE, HeaderValue::from_static("application/json"))], text.into()).into_response()
}

/// A response extension with an error's JSON body, so that `rest::compat` can reformat the error without parsing it.
#[derive(Clone)]
pub struct ErrorBody(pub Value);

pub fn error_body(error: &Error, request_id: RequestId) -> Value {
    let mut body = json!({ "error": error.code, "message": error.message, "requestId": request_id });
    if let Some(link) = &error.approval {
        (body["approvalId"], body["approvalUrl"]) = (json!(link.approval_id), json!(link.approval_url));
    }
    body
}

pub fn error_reply(error: &Error, request_id: RequestId) -> Response {
    let body = error_body(error, request_id);
    let mut response = json_reply(error.code.http_status(), &body);
    response.extensions_mut().insert(ErrorBody(body));
    if error.code == ErrorCode::Unauthorized {
        response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer realm=\"keyward\""));
    }
    if let Some(seconds) = error.retry_after_seconds {
        response.headers_mut().insert(RETRY_AFTER, seconds.into());
    }
    response
}

/// Tells nginx to pass an event stream on as it comes.
pub fn unbuffered(mut response: Response) -> Response {
    response.headers_mut().insert("x-accel-buffering", HeaderValue::from_static("no"));
    response
}
