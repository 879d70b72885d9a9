//! Checks an MCP server's messages before rmcp parses them. rmcp limits neither their values nor their number.

use std::borrow::Cow;

use futures::stream::BoxStream;
use futures::{StreamExt, future};
use rmcp::model::{ErrorCode, RequestId, ServerJsonRpcMessage};
use serde_json::{Value, json};
use sse_stream::Sse;

use crate::primitives::json;
use crate::primitives::limits::{MCP_REPLY_VALUES, MCP_STREAM_BYTES};
use crate::providers::event_stream;
use crate::providers::exchange::OpenReply;
use crate::providers::failure::Failure;

/// Marks an error response that Keyward made up for a stream that failed. rmcp would drop the stream's own error.
pub const STREAM_FAILED: ErrorCode = ErrorCode(-31_999);
/// Requests, such as pings, that a server may send while it answers one call. rmcp starts a task for each.
const MAX_SERVER_REQUESTS: usize = 100;
/// The shortest wait before a stream that the server has closed is resumed.
const MIN_RETRY_MILLIS: u64 = 200;

pub type Events = BoxStream<'static, Result<Sse, sse_stream::Error>>;

pub fn parse_message(text: &[u8]) -> Result<ServerJsonRpcMessage, Failure> {
    serde_json::from_value(read(text)?).map_err(|_| {
        Failure::bad_reply("The MCP server's reply is not a JSON-RPC message. Is `url` its streamable HTTP endpoint?")
    })
}

/// Also accepts what rmcp rejects and servers send: a batch, `"error": null` beside a result, and an unpaired surrogate.
fn read(text: &[u8]) -> Result<Value, Failure> {
    let parsed = json::parse(without_lone_surrogates(text), MCP_REPLY_VALUES)
        .map_err(|problem| Failure::bad_reply(format!("The MCP server's reply {problem}.")))?;
    let mut message = match parsed {
        // Protocol 2025-03-26 allows batches. Only the answer is needed, or failing that a request.
        Value::Array(batch) => batch
            .into_iter()
            .min_by_key(|entry| (entry["id"].is_null(), entry["method"].is_string()))
            .unwrap_or_default(),
        single => single,
    };
    if let Some(fields) = message.as_object_mut() {
        fields.retain(|name, value| name != "error" || !value.is_null());
    }
    Ok(message)
}

/// JavaScript writes half of a surrogate pair for a string that was cut inside an emoji. serde_json rejects that.
fn without_lone_surrogates(text: &[u8]) -> Cow<'_, [u8]> {
    const ESCAPE_BYTES: usize = br"\u0000".len();
    let escape_at = |at: usize| {
        let digits = text.get(at..at + ESCAPE_BYTES)?.strip_prefix(br"\u")?;
        u16::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()
    };
    let (mut repaired, mut at) = (Cow::Borrowed(text), 0);
    while let Some(distance) = text.get(at..).and_then(|rest| rest.iter().position(|byte| *byte == b'\\')) {
        at += distance;
        at += match (escape_at(at), escape_at(at + ESCAPE_BYTES)) {
            (Some(0xD800..=0xDBFF), Some(0xDC00..=0xDFFF)) => 2 * ESCAPE_BYTES,
            (Some(0xD800..=0xDFFF), _) => {
                repaired.to_mut()[at..at + ESCAPE_BYTES].copy_from_slice(br"\ufffd");
                ESCAPE_BYTES
            }
            // Skips the escaped character, which may be another backslash.
            _ => 2,
        };
    }
    repaired
}

/// The events of a reply, without notifications. A failure ends the stream with an error response to `request`.
pub fn events(reply: OpenReply, request: Option<RequestId>) -> Events {
    let (mut server_requests, mut has_failed, mut has_id) = (0, false, false);
    let events = event_stream::events(Default::default(), reply, MCP_STREAM_BYTES);
    // If the connection breaks after an event with an id, the stream just ends, and rmcp then resumes it.
    let until_break = events.take_while(move |event| {
        has_id |= event.as_ref().is_ok_and(|event| event.id.is_some());
        future::ready(!(has_id && event.as_ref().is_err_and(|failure| failure.is_worth_another_run)))
    });
    let checked = until_break.map(move |event| check(event?, &mut server_requests));
    let until_failure =
        checked.take_while(move |event| future::ready(!std::mem::replace(&mut has_failed, event.is_err())));
    let as_response = move |failure: Failure| {
        let error = json!({ "code": STREAM_FAILED, "message": failure.message });
        Sse::default().data(json!({ "jsonrpc": "2.0", "id": request, "error": error }).to_string())
    };
    until_failure.map(move |event| Ok(event.unwrap_or_else(&as_response))).boxed()
}

/// An event whose data is dropped keeps its id, which resumes the stream.
fn check(mut event: Sse, server_requests: &mut usize) -> Result<Sse, Failure> {
    event.retry = event.retry.map(|millis| millis.max(MIN_RETRY_MILLIS));
    let is_message = event.event.take().is_none_or(|name| name.is_empty() || name == "message");
    // Some servers keep a stream open with events that are empty or plain text.
    let Some(data) = event.data.take().filter(|data| is_message && data.trim_start().starts_with(['{', '['])) else {
        return Ok(event);
    };
    let message = read(data.as_bytes())?;
    drop(data);
    match (message["method"].is_string(), message["id"].is_null()) {
        (true, true) => return Ok(event),
        (true, false) => *server_requests += 1,
        (false, _) => {}
    }
    match *server_requests <= MAX_SERVER_REQUESTS {
        true => Ok(event.data(json::to_text(&message))),
        false => Err(Failure::bad_reply(format!(
            "The MCP server sent more than {MAX_SERVER_REQUESTS} requests of its own instead of an answer."
        ))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_odd_form_of_an_answer_is_read() {
        for (sent, result) in [
            (r#"[{"method":"notifications/message"},{"id":9,"method":"ping"},{"id":1,"result":"a"}]"#, "a"),
            (r#"{"id":1,"result":"a","error":null}"#, "a"),
            (r#"{"id":1,"result":"\ud83d\ude00 \ud83d \uDE00 \\ud83d"}"#, "\u{1f600} \u{fffd} \u{fffd} \\ud83d"),
        ] {
            assert_eq!(read(sent.as_bytes()).unwrap(), json!({ "id": 1, "result": result }), "{sent}");
        }
    }
}
