//! JSON-RPC batches, which exist only in protocol 2025-03-26. Each message is authorized, rate-limited and audited
//! separately.

use axum::body::Bytes;
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use rmcp::model::{ErrorData, ProtocolVersion};
use serde_json::value::RawValue;

use super::endpoint::{Endpoint, body_bytes};
use super::handler::Context;
use super::message::{Message, VERSION_HEADER, error_message, refusal};
use crate::auth::{self, Call};
use crate::http::{holding, json_reply, json_text_reply};
use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::limits::{BATCH_CALLS, BATCH_REPLY_BYTES, SMALL_REPLY_BYTES};
use crate::services::audit::Transport;

pub async fn serve(endpoint: &Endpoint, first_call: Call, parts: Parts, body: &[u8]) -> Response {
    let messages = match split(&parts, body) {
        Ok(messages) => messages,
        Err(error) => return json_reply(400, &error_message(None, &error)),
    };
    let (mut replies, mut last_call) = (Vec::<Bytes>::new(), first_call);
    let mut refused: Option<Error> = None;
    for (index, message) in messages.iter().map(|message| message.get().as_bytes()).enumerate() {
        let started = if index == 0 { Ok(()) } else { start_next_call(&mut last_call, &replies, &mut refused).await };
        match started {
            Ok(()) => {
                let context = Context { call: last_call.clone(), accepts_stream: false, step_up: None };
                let response = endpoint.serve_message(context, parts.clone(), Bytes::copy_from_slice(message)).await;
                let reply = body_bytes(response.into_body()).await;
                // A notification has an empty reply, which is left out of the list.
                if serde_json::from_slice::<&RawValue>(&reply).is_ok() {
                    replies.push(reply);
                }
                // The first call lasts as long as the batch.
                last_call.memory().release_values();
            }
            Err(error) => {
                if let Some(id) = Message::peek(message).id() {
                    replies.push(error_message(Some(id), &refusal(error)).to_string().into());
                }
            }
        }
    }
    match replies.is_empty() {
        true => StatusCode::ACCEPTED.into_response(),
        false => holding(json_text_reply(200, json_array(&replies)), last_call.memory().take_reply()),
    }
}

/// Joins JSON texts with one exact allocation, because a reply can take tens of megabytes.
fn json_array(items: &[Bytes]) -> Vec<u8> {
    let parts = items.iter().enumerate().flat_map(|(index, item)| [if index == 0 { b"[" } else { b"," }, &item[..]]);
    parts.chain([&b"]"[..]]).collect::<Vec<&[u8]>>().concat()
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

/// Replaces `call` with the next one, and checks that the next one may run. Once one call has found no room
/// for its reply, `refused` holds that error, and the rest fail with it instead of waiting too.
async fn start_next_call(call: &mut Call, replies: &[Bytes], refused: &mut Option<Error>) -> Result<()> {
    let next = auth::next_call(call, Transport::Mcp).await?;
    next.memory().continue_reply(&call.memory());
    *call = next;
    call.check_rate().inspect_err(|error| call.deny(error))?;
    if refused.is_none() {
        *refused = reserve_replies(call, replies).await.err();
    }
    refused.clone().map_or(Ok(()), Err).inspect_err(|error| call.fail(error))
}

async fn reserve_replies(call: &Call, replies: &[Bytes]) -> Result<()> {
    match replies.iter().map(Bytes::len).sum::<usize>() {
        ..=SMALL_REPLY_BYTES => Ok(()),
        BATCH_REPLY_BYTES.. => Err(ErrorCode::PayloadTooLarge.with_message(format!(
            "Not run: this batch's replies have passed the limit of {} MiB. Send it in another request.",
            BATCH_REPLY_BYTES >> 20
        ))),
        _ => call.memory().reserve_reply(BATCH_REPLY_BYTES).await,
    }
}
