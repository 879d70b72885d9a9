//! Answers a well-formed call of a read-only tool without rmcp's service loop.
//!
//! That loop starts three tasks for each message, for progress, cancellation and elicitation, which a read never uses.
//! Any message that is unusual in any way goes to rmcp, which also reports every protocol error.

use std::borrow::Cow;

use axum::http::HeaderMap;
use axum::response::Response;
use rmcp::model::{ProtocolVersion, RequestId, RequestMetaObject, ResultType};
use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};

use super::handler::Context;
use super::message::VERSION_HEADER;
use super::tool_result;
use crate::auth::{Arguments, Effect};
use crate::http::json_text_reply;
use crate::operation::{Request, Tool};
use crate::primitives::error::OrInternal;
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
struct Reply<T> {
    jsonrpc: &'static str,
    id: RequestId,
    result: T,
}

/// The same JSON as [`tool_result::of_output`]. It holds the output twice, but serializes it only once.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Success<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    result_type: Option<ResultType>,
    content: [Text<'a>; 1],
    structured_content: &'a RawValue,
    is_error: bool,
}

#[derive(Serialize)]
#[serde(tag = "type", rename = "text")]
struct Text<'a> {
    text: &'a str,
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
        let versions = headers.get_all(VERSION_HEADER);
        let version = ProtocolVersion::KNOWN_VERSIONS.iter().find(|known| versions.iter().eq([known.as_str()]));
        let has_result_type = version.is_some_and(|version| version.as_str() >= ProtocolVersion::V_2026_07_28.as_str());
        let is_well_formed = match version {
            Some(version) if has_result_type => {
                meta.protocol_version().as_ref() == Some(version)
                    && meta.missing_required_keys(version).is_empty()
                    && is_header("mcp-method", call.method)
                    && is_header("mcp-name", tool.name)
            }
            _ => meta.protocol_version().is_none() && version.is_some() == versions.iter().next().is_some(),
        };
        is_well_formed.then_some(Self { id: call.id, tool, arguments, has_result_type })
    }

    pub async fn answer(self, Context { call, step_up, .. }: Context) -> Response {
        let (id, result_type) = (self.id, self.has_result_type.then_some(ResultType::COMPLETE));
        let output = self.tool.invoke(Request::new(call, self.arguments)).await;
        let text = match output.and_then(|output| to_raw_value(&output).or_internal()) {
            Ok(output) => {
                let content = [Text { text: output.get() }];
                let result = Success { result_type, content, structured_content: &output, is_error: false };
                // Room for the two copies of the output, and for the escapes in one of them.
                json::to_text_of_size(&Reply { jsonrpc: "2.0", id, result }, 3 * output.get().len())
            }
            Err(error) => {
                step_up.inspect(|step_up| step_up.note(&error));
                let mut result = tool_result::of_refusal(&error);
                result.result_type = result_type;
                json::to_text_of_size(&Reply { jsonrpc: "2.0", id, result }, error.message.len())
            }
        };
        json_text_reply(200, text)
    }
}
