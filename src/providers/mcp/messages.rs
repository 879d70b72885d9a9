//! Checks an MCP server's messages before rmcp parses them. rmcp limits neither their values nor their number.

use futures::stream::BoxStream;
use futures::{StreamExt, future};
use rmcp::model::{ErrorCode, RequestId, ServerJsonRpcMessage};
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::json;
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

#[derive(Deserialize)]
struct Envelope {
    id: Option<IgnoredAny>,
    method: Option<IgnoredAny>,
}

pub fn parse_message(text: &[u8]) -> Result<ServerJsonRpcMessage, Failure> {
    parse::<Envelope>(text)?;
    serde_json::from_slice(text).map_err(|_| {
        Failure::bad_reply("The MCP server's reply is not a JSON-RPC message. Is `url` its streamable HTTP endpoint?")
    })
}

fn parse<T: serde::de::DeserializeOwned>(text: &[u8]) -> Result<T, Failure> {
    json::parse(text, MCP_REPLY_VALUES)
        .map_err(|problem| Failure::bad_reply(format!("The MCP server's reply {problem}.")))
}

/// The events of a reply, without notifications. A failure ends the stream with an error response to `request`.
pub fn events(reply: OpenReply, request: Option<RequestId>) -> Events {
    let (mut server_requests, mut has_failed) = (0, false);
    let events = event_stream::events(Default::default(), reply, MCP_STREAM_BYTES);
    let checked = events.map(move |event| check(event?, &mut server_requests));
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
    let Some(data) = event.data.take().filter(|data| is_message && !data.trim().is_empty()) else { return Ok(event) };
    match parse(data.as_bytes())? {
        Envelope { method: Some(_), id: None } => return Ok(event),
        Envelope { method: Some(_), .. } => *server_requests += 1,
        _ => {}
    }
    match *server_requests <= MAX_SERVER_REQUESTS {
        true => Ok(event.data(data)),
        false => Err(Failure::bad_reply(format!(
            "The MCP server sent more than {MAX_SERVER_REQUESTS} requests of its own instead of an answer."
        ))),
    }
}
