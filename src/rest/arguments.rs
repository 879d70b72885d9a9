//! Reads an operation's arguments from the query string and the body.

use axum::extract::Request;
use serde_json::Value;
use url::form_urlencoded;

use crate::auth::Arguments;
use crate::http::read_body;
use crate::operation::{Route, Schema};
use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::text::shortened;

pub(super) const IDEMPOTENCY_HEADER: &str = "Idempotency-Key";
pub(super) const IDEMPOTENCY_ARGUMENT: &str = "idempotencyKey";

pub(super) fn takes_idempotency_key(input: &Schema) -> bool {
    input["properties"].get(IDEMPOTENCY_ARGUMENT).is_some()
}

/// Returns the query string without the parameters that `input` does not declare.
pub(super) fn keep_known_parameters(input: &Schema, query: &str) -> String {
    let known = form_urlencoded::parse(query.as_bytes()).filter(|(name, _)| input["properties"].get(&**name).is_some());
    form_urlencoded::Serializer::new(String::new()).extend_pairs(known).finish()
}

pub(super) async fn read(input: &Schema, route: Route, query: &str, request: Request) -> Result<Arguments> {
    let (parts, body) = request.into_parts();
    let query = from_query(query)?;
    if !route.takes_body() {
        return Ok(query);
    }
    // A route with a body accepts only boolean flags, such as `?keepMinted=true`, in the query string. Any other value
    // may be a secret, and URLs get logged.
    if let Some(name) = query.keys().find(|name| input["properties"][*name]["type"] != "boolean") {
        return Err(Error::invalid(&shortened(name, 100), "is in the query string, and belongs in the JSON body"));
    }
    let mut arguments = from_body(&read_body(body).await?)?;
    arguments.extend(query);
    if let Some(header) = parts.headers.get(IDEMPOTENCY_HEADER).filter(|_| takes_idempotency_key(input)) {
        let key = Value::from(String::from_utf8_lossy(header.as_bytes()));
        if arguments
            .insert(IDEMPOTENCY_ARGUMENT.to_owned(), key.clone())
            .is_some_and(|in_body| in_body != key && !in_body.is_null())
        {
            return Err(Error::invalid(IDEMPOTENCY_ARGUMENT, format!("differs from the {IDEMPOTENCY_HEADER} header")));
        }
    }
    Ok(arguments)
}

fn from_query(query: &str) -> Result<Arguments> {
    let mut arguments = Arguments::new();
    // Empty values are ignored, because scripts send `cursor=` for the first page.
    for (name, value) in form_urlencoded::parse(query.as_bytes()).filter(|(_, value)| !value.is_empty()) {
        if arguments.insert(name.to_string(), Value::from(&*value)).is_some_and(|earlier| earlier != *value) {
            return Err(Error::invalid(&shortened(&name, 100), "is given twice"));
        }
    }
    Ok(arguments)
}

fn from_body(bytes: &[u8]) -> Result<Arguments> {
    if bytes.trim_ascii().is_empty() {
        return Ok(Arguments::new());
    }
    match serde_json::from_slice(bytes) {
        Ok(Value::Object(arguments)) => Ok(arguments),
        Ok(_) => Err(ErrorCode::InvalidRequest.with_message("The body must be a JSON object.")),
        Err(error) => Err(ErrorCode::InvalidRequest.with_message(format!("The body is not JSON in UTF-8: {error}."))),
    }
}
