//! Answers a well-formed call of a read-only tool without rmcp's service loop.
//!
//! That loop starts three tasks for each message, for progress, cancellation and elicitation, which a read never uses.
//! Any message that is unusual in any way goes to rmcp, which also reports every protocol error.

use std::borrow::Cow;

use axum::http::HeaderMap;
use axum::response::Response;
use rmcp::model::{CallToolResult, ProtocolVersion, RequestId, RequestMetaObject};
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::handler::Context;
use super::message::VERSION_HEADER;
use super::tool_result;
use crate::auth::{Arguments, Effect};
use crate::http::json_text_reply;
use crate::operation::{Request, Tool};
use crate::primitives::json;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ToolCall<'a> {
    jsonrpc: &'a str,
    id: RequestId,
    method: &'a str,
    #[serde(borrow)]
    params: &'a RawValue,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Params<'a> {
    #[serde(borrow)]
    name: Cow<'a, str>,
    #[serde(default)]
    arguments: Arguments,
    #[serde(default, rename = "_meta")]
    meta: RequestMetaObject,
}

#[derive(Serialize)]
struct Reply {
    jsonrpc: &'static str,
    id: RequestId,
    result: CallToolResult,
}

pub struct DirectRead {
    id: RequestId,
    tool: &'static Tool,
    arguments: Arguments,
    /// Whether the protocol version is 2026-07-28 or later, whose results have a `resultType`.
    has_result_type: bool,
}

/// serde would also read a struct from an array.
fn parse_object<'a, T: Deserialize<'a>>(json: &'a [u8]) -> Option<T> {
    serde_json::from_slice(json).ok().filter(|_| json.trim_ascii_start().starts_with(b"{"))
}

impl DirectRead {
    pub fn of(tools: &'static [Tool], headers: &HeaderMap, body: &[u8]) -> Option<Self> {
        let call: ToolCall = parse_object(body)?;
        let Params { name, arguments, meta } = parse_object(call.params.get().as_bytes())?;
        let tool = tools.iter().find(|tool| tool.name == name && tool.main.spec.effect == Effect::Read)?;
        if call.jsonrpc != "2.0" || call.method != "tools/call" || headers.contains_key("mcp-session-id") {
            return None;
        }
        let is_header = |name: &str, expected: &str| headers.get_all(name).iter().eq([expected]);
        let version = ProtocolVersion::KNOWN_VERSIONS.iter().find(|known| is_header(VERSION_HEADER, known.as_str()));
        let has_result_type = version.is_some_and(|version| version.as_str() >= ProtocolVersion::V_2026_07_28.as_str());
        let is_well_formed = match version {
            Some(version) if has_result_type => {
                meta.protocol_version().as_ref() == Some(version)
                    && meta.missing_required_keys(version).is_empty()
                    && is_header("mcp-method", call.method)
                    && is_header("mcp-name", tool.name)
            }
            _ => meta.protocol_version().is_none() && version.is_some() == headers.contains_key(VERSION_HEADER),
        };
        is_well_formed.then_some(Self { id: call.id, tool, arguments, has_result_type })
    }

    pub async fn answer(self, Context { call, step_up, .. }: Context) -> Response {
        let mut result = match self.tool.invoke(Request::new(call, self.arguments)).await {
            Ok(output) => tool_result::of_output(output),
            Err(error) => {
                step_up.inspect(|step_up| step_up.note(&error));
                tool_result::of_refusal(&error)
            }
        };
        result.result_type = result.result_type.filter(|_| self.has_result_type);
        // The output is in the reply twice, once with escapes.
        let size = 3 * result.structured_content.as_ref().map_or(0, json::approximate_size);
        json_text_reply(200, json::to_text_of_size(&Reply { jsonrpc: "2.0", id: self.id, result }, size))
    }
}
