//! JSON-RPC batches, which exist only in protocol 2025-03-26. Each message is authorized, rate-limited and audited
//! separately.

use axum::body::Bytes;
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use rmcp::model::{ErrorData, ProtocolVersion};
use serde_json::value::{RawValue, to_raw_value};

use super::endpoint::{Endpoint, body_bytes};
use super::handler::Context;
use super::message::{Message, VERSION_HEADER, error_message, refusal};
use crate::auth::{self, Call};
use crate::http::json_reply;
use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::limits::{BATCH_CALLS, BATCH_REPLY_BYTES};
use crate::services::audit::Transport;

pub async fn serve(endpoint: &Endpoint, first_call: Call, parts: Parts, body: &[u8]) -> Response {
    let messages = match split(&parts, body) {
        Ok(messages) => messages,
        Err(error) => return json_reply(400, &error_message(None, &error)),
    };
    let mut replies: Vec<Box<RawValue>> = Vec::new();
    for (index, message) in messages.iter().map(|message| message.get().as_bytes()).enumerate() {
        let call = if index == 0 { Ok(first_call.clone()) } else { start_next_call(&first_call, &replies).await };
        match call {
            Ok(call) => {
                let context = Context { call, accepts_stream: false, step_up: None };
                let response = endpoint.serve_message(context, parts.clone(), Bytes::copy_from_slice(message)).await;
                // A notification has an empty reply, which is left out of the list.
                replies.extend(serde_json::from_slice::<Box<RawValue>>(&body_bytes(response.into_body()).await).ok());
            }
            Err(error) => {
                let error = refusal(error);
                replies.extend(
                    Message::peek(message).id().and_then(|id| to_raw_value(&error_message(Some(id), &error)).ok()),
                );
            }
        }
    }
    if replies.is_empty() { StatusCode::ACCEPTED.into_response() } else { json_reply(200, &replies) }
}

fn split<'a>(parts: &Parts, body: &'a [u8]) -> Result<Vec<&'a RawValue>, ErrorData> {
    let messages: Vec<&RawValue> =
        serde_json::from_slice(body).map_err(|error| ErrorData::parse_error(format!("Parse error: {error}"), None))?;
    // A request without the version header is treated as protocol 2025-03-26.
    if parts.headers.get(VERSION_HEADER).is_some_and(|version| version != ProtocolVersion::V_2025_03_26.as_str()) {
        return Err(ErrorData::invalid_request(
            "Only protocol 2025-03-26 has batches. Send one message in each request.",
            None,
        ));
    }
    if !(1..=BATCH_CALLS).contains(&messages.len()) {
        return Err(ErrorData::invalid_request(format!("A batch holds 1 to {BATCH_CALLS} messages."), None));
    }
    Ok(messages)
}

async fn start_next_call(first: &Call, replies: &[Box<RawValue>]) -> Result<Call> {
    let call = auth::next_call(first, Transport::Mcp).await?;
    call.check_rate().inspect_err(|error| call.deny(error))?;
    check_reply_size(replies).inspect_err(|error| call.fail(error))?;
    Ok(call)
}

fn check_reply_size(replies: &[Box<RawValue>]) -> Result<()> {
    if replies.iter().map(|reply| reply.get().len()).sum::<usize>() < BATCH_REPLY_BYTES {
        return Ok(());
    }
    Err(ErrorCode::PayloadTooLarge.with_message(format!(
        "Not run: this batch's replies have passed the limit of {} MiB. Send it in another request.",
        BATCH_REPLY_BYTES >> 20
    )))
}
