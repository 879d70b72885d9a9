//! A cheap partial parse of a JSON-RPC message. rmcp does the full parse and reports malformed messages.

use std::borrow::Cow;

use axum::body::Bytes;
use rmcp::model::{ErrorCode as RpcErrorCode, ErrorData, RequestId};
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use crate::primitives::error::Error;
use crate::primitives::json::count_values;
use crate::primitives::limits::BODY_VALUES;

pub const VERSION_HEADER: &str = "mcp-protocol-version";
/// JSON-RPC's code for an implementation-defined server error.
const REFUSED: RpcErrorCode = RpcErrorCode(-32000);

#[derive(Default, Deserialize)]
pub struct Message<'a> {
    #[serde(skip)]
    whole: &'a [u8],
    #[serde(borrow)]
    id: Option<&'a RawValue>,
    #[serde(borrow, default)]
    method: Cow<'a, str>,
    #[serde(borrow)]
    params: Option<Params<'a>>,
}

#[derive(Deserialize)]
struct Params<'a> {
    #[serde(borrow, default, deserialize_with = "even_if_null")]
    arguments: Option<&'a RawValue>,
    #[serde(borrow, rename = "_meta")]
    meta: Option<&'a RawValue>,
    #[serde(borrow, rename = "requestId")]
    request_id: Option<&'a RawValue>,
}

fn even_if_null<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Option<&'de RawValue>, D::Error> {
    Deserialize::deserialize(from).map(Some)
}

impl<'a> Message<'a> {
    pub fn peek(whole: &'a [u8]) -> Self {
        Self { whole, ..serde_json::from_slice(whole).unwrap_or_default() }
    }

    pub fn id(&self) -> Option<&'a RawValue> {
        self.id
    }

    pub fn is_initialize(&self) -> bool {
        self.method == "initialize"
    }

    /// If this is a `notifications/cancelled`, the id of the request that it cancels.
    pub fn cancelled_request(&self) -> Option<RequestId> {
        let id = self.params.as_ref()?.request_id.filter(|_| self.method == "notifications/cancelled")?;
        serde_json::from_str(id.get()).ok()
    }

    /// Whether the body names a protocol version, as every request does from 2026-07-28 on.
    pub fn states_version(&self) -> bool {
        self.params.as_ref().and_then(|params| params.meta).is_some_and(|meta| meta.get().contains("protocolVersion"))
    }

    /// The action to record in the audit log. For a tool call, the operation replaces it with its own action.
    pub fn action(&self) -> &'static str {
        match &*self.method {
            "initialize" | "server/discover" => "mcp.connect",
            "tools/list" => "mcp.tools.list",
            "tools/call" => "mcp.tools.call",
            _ => "mcp.other",
        }
    }

    /// The text of `arguments`, if that is a string or null. Some clients send the object as JSON inside a string.
    fn quoted_arguments(&self) -> Option<String> {
        let sent = self.params.as_ref()?.arguments?.get();
        serde_json::from_str::<Option<String>>(Some(sent).filter(|sent| !sent.starts_with('{'))?)
            .ok()
            .map(Option::unwrap_or_default)
    }

    /// How many values the message holds, with those in quoted arguments.
    pub fn count_values(&self) -> Result<usize, ErrorData> {
        let too_large = |what: &str, problem| ErrorData::invalid_params(format!("{what} {problem}."), None);
        let outside = count_values(self.whole, BODY_VALUES).map_err(|problem| too_large("The message", problem))?;
        let quoted = self.quoted_arguments().unwrap_or_default();
        Ok(outside
            + count_values(quoted.as_bytes(), BODY_VALUES).map_err(|problem| too_large("`arguments`", problem))?)
    }

    /// If `arguments` is null, "" or a JSON object encoded as a string, returns the message with a real object there.
    pub fn with_plain_arguments(&self) -> Option<Bytes> {
        let arguments = match self.quoted_arguments()?.as_str() {
            "" => json!({}),
            json => Value::Object(serde_json::from_str(json).ok()?),
        };
        let mut message: Value = serde_json::from_slice(self.whole).ok()?;
        *message.pointer_mut("/params/arguments")? = arguments;
        Some(message.to_string().into())
    }
}

pub fn error_message(id: Option<&RawValue>, error: &ErrorData) -> Value {
    json!({ "jsonrpc": "2.0", "id": id, "error": error })
}

/// An error that is not a tool's result, as a JSON-RPC error.
pub fn refusal(error: Error) -> ErrorData {
    ErrorData::new(REFUSED, error.message, Some(json!({ "error": error.code })))
}
