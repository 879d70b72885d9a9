//! Maps the confirmation step of authorization to an MCP elicitation (protocol 2026-07-28, `input_required`).

use rmcp::RoleServer;
use rmcp::model::{CallToolRequestParams, ErrorCode as RpcErrorCode, ErrorData, InputRequiredResult, ProtocolVersion};
use rmcp::service::RequestContext;
use serde_json::{Value, json};

use crate::auth::{self, Answer, Call, Consent};
use crate::primitives::error::{ConfirmationPrompt, Error, ErrorCode};

const QUESTION_ID: &str = "confirm";
const FIELD: &str = "confirm";

/// Whether the request uses protocol 2026-07-28 or later, which input requests and tasks need.
pub fn uses_2026_protocol(context: &RequestContext<RoleServer>) -> bool {
    context.protocol_version().is_some_and(|version| version.as_str() >= ProtocolVersion::V_2026_07_28.as_str())
}

/// The specification makes a forged `requestState` a protocol error.
pub fn check_request_state(call: &Call, params: &CallToolRequestParams) -> Result<(), ErrorData> {
    let vault = &call.services().vault;
    if params.request_state.as_ref().is_none_or(|state| auth::is_authentic_request_state(vault, state)) {
        return Ok(());
    }
    let message = "This server did not issue that `requestState`. Nothing was done. Call the tool again without it.";
    call.deny(&ErrorCode::Forbidden.with_message(message));
    Err(ErrorData::invalid_params(message, None))
}

pub fn of(params: &CallToolRequestParams, context: &RequestContext<RoleServer>) -> Consent {
    let elicitation = context.client_capabilities().and_then(|capabilities| capabilities.elicitation);
    // An empty `elicitation` capability means that the client supports forms.
    let has_forms = elicitation.is_some_and(|modes| modes.form.is_some() || modes.url.is_none());
    if !has_forms || !uses_2026_protocol(context) {
        return Consent::CannotAsk;
    }
    let answer = params.input_responses.as_ref().and_then(|answers| answers.get(QUESTION_ID));
    match (params.request_state.clone(), answer) {
        (Some(request_state), Some(result)) => Consent::Answered { request_state, answer: answer_in(result) },
        _ => Consent::CanAsk,
    }
}

fn answer_in(result: &Value) -> Answer {
    match (result["action"].as_str(), result["content"][FIELD].as_bool()) {
        (Some("accept"), Some(true)) => Answer::Confirmed,
        (Some("accept"), Some(false)) | (Some("decline"), _) => Answer::Declined,
        _ => Answer::Missing,
    }
}

/// Builds the elicitation. Its form has a required field, because some clients accept a form without fields by themselves.
pub fn ask(prompt: ConfirmationPrompt) -> Result<InputRequiredResult, ErrorData> {
    let field = json!({ "type": "boolean", "title": "Go ahead", "description": "Select this to confirm the call." });
    let schema = json!({ "type": "object", "properties": { FIELD: field }, "required": [FIELD] });
    let params = json!({ "mode": "form", "message": prompt.text, "requestedSchema": schema });
    let requests = serde_json::from_value(json!({ QUESTION_ID: { "method": "elicitation/create", "params": params } }));
    let requests = requests.map_err(|error| ErrorData::internal_error(Error::internal(error).message, None))?;
    Ok(InputRequiredResult::new(Some(requests), Some(prompt.request_state)))
}

pub fn cannot_ask(error: Error) -> ErrorData {
    let data = json!({ "requiredCapabilities": { "elicitation": { "form": {} } } });
    ErrorData::new(RpcErrorCode::MISSING_REQUIRED_CLIENT_CAPABILITY, error.message, Some(data))
}
