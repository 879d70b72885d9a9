//! Maps the confirmation step of authorization to an MCP elicitation (protocol 2026-07-28, `input_required`).

use rmcp::RoleServer;
use rmcp::model::{CallToolRequestParams, ErrorCode as RpcErrorCode, ErrorData, InputRequiredResult, ProtocolVersion};
use rmcp::service::RequestContext;
use serde_json::json;

use crate::auth::Consent;
use crate::primitives::error::{ConfirmationPrompt, Error};

const QUESTION_ID: &str = "confirm";

/// Whether the request uses protocol 2026-07-28 or later, which input requests and tasks need.
pub fn uses_2026_protocol(context: &RequestContext<RoleServer>) -> bool {
    context.protocol_version().is_some_and(|version| version.as_str() >= ProtocolVersion::V_2026_07_28.as_str())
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
        (Some(request_state), Some(answer)) => {
            Consent::Answered { request_state, accepted: answer["action"] == "accept" }
        }
        _ => Consent::CanAsk,
    }
}

/// Builds the elicitation, a form with no fields. Accepting the form confirms the call.
pub fn ask(prompt: ConfirmationPrompt) -> Result<InputRequiredResult, ErrorData> {
    let params =
        json!({ "mode": "form", "message": prompt.text, "requestedSchema": { "type": "object", "properties": {} } });
    let requests = serde_json::from_value(json!({ QUESTION_ID: { "method": "elicitation/create", "params": params } }));
    let requests = requests.map_err(|error| ErrorData::internal_error(Error::internal(error).message, None))?;
    Ok(InputRequiredResult::new(Some(requests), Some(prompt.request_state)))
}

pub fn cannot_ask(error: Error) -> ErrorData {
    let data = json!({ "requiredCapabilities": { "elicitation": { "form": {} } } });
    ErrorData::new(RpcErrorCode::MISSING_REQUIRED_CLIENT_CAPABILITY, error.message, Some(data))
}
