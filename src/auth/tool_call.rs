//! Authorization for a model's call of a tool on an MCP server.

use serde_json::json;

use super::authn::next_call;
use super::authorize::{AccessRequest, NoInput, authorize};
use super::checks::policy::enforce_policies;
use super::handle::AgentHandle;
use super::model::caller::Caller;
use super::model::policy_input::{Resource, TOOL_CALL_ACTION};
use super::model::queued_request::QueuedRequest;
use super::model::request::{Arguments, ClientChannel, Consent, RequestInfo};
use super::model::requirement::{Effect, ExtraRequirement, OperationSpec, Requirement};
use super::model::scope::Scope;
use super::state::call::Call;
use crate::primitives::actor::Actor;
use crate::primitives::error::Result;
use crate::primitives::id::IntegrationId;
use crate::services::audit::Transport;

pub struct ToolCallRequest<'a> {
    pub integration_id: IntegrationId,
    pub name: &'a str,
    pub arguments: &'a Arguments,
    pub is_read_only: bool,
    /// Whether an admin has allowed the tool in runs that an inbound message starts.
    pub is_for_inbound: bool,
}

fn requirement(caller: &Caller, is_for_inbound: bool) -> Requirement {
    match caller.actor {
        Actor::Inbox(_) if is_for_inbound => Requirement::Inbox,
        _ => Requirement::AgentOrAccount(Scope::AgentToolsCall, Scope::CallTools),
    }
}

impl Caller {
    /// Whether to offer the model such a tool. This is not an access check: [`authorize_tool_call`] is.
    pub fn may_call_tool(&self, is_for_inbound: bool) -> bool {
        self.meets(requirement(self, is_for_inbound))
    }

    /// Whoever controls an agent's model can call the agent's tools during other callers' runs. Whoever controls a
    /// tool's credentials chooses the account that those calls act on. Both therefore need the right to call tools.
    pub fn check_may_control_tools(&self, cause: &'static str) -> Result<()> {
        self.check(&[ExtraRequirement { requirement: Requirement::Scope(Scope::CallTools), cause }])
    }
}

/// Starts another call by the caller of `run`, with that caller's current rights.
pub async fn next_call_in_run(run: &AgentHandle) -> Result<Call> {
    let is_background = run.call().request_info().transport == Transport::Worker;
    next_call(run.call(), if is_background { Transport::Worker } else { Transport::Run }).await
}

/// Passes the call through the gate as the caller of `run`. The handle that it returns has its own audit row.
///
/// `queued` is the request that started a background run. Policies must also allow the call from that request's IP
/// address, or else a caller could avoid them by not waiting.
pub async fn authorize_tool_call(
    run: &AgentHandle,
    queued: Option<&QueuedRequest>,
    request: ToolCallRequest<'_>,
) -> Result<AgentHandle> {
    let call = next_call_in_run(run).await?;
    call.name(TOOL_CALL_ACTION, None);
    call.edit_entry(|entry| entry.mcp_tool = Some(request.name.into()));
    let spec = OperationSpec {
        action: TOOL_CALL_ACTION,
        title: "Call a tool",
        description: "Calls a tool of an MCP server during a run.",
        requirement: requirement(run.caller(), request.is_for_inbound),
        effect: if request.is_read_only { Effect::Read } else { Effect::Destructive },
    };
    let arguments = Arguments::from_iter([
        ("agentId".to_owned(), json!(run.id())),
        ("integrationId".to_owned(), json!(request.integration_id)),
        ("name".to_owned(), json!(request.name)),
        ("arguments".to_owned(), json!(request.arguments)),
    ]);
    // The key's `confirmation` applied when the run started. The tool's own `approval` applies to this call.
    let client = ClientChannel { consent: Consent::GivenEarlier, ..ClientChannel::default() };
    let authorized = async {
        let access = AccessRequest { spec: &spec, arguments: &arguments, tool: None, client };
        let (agent, _): (AgentHandle, _) = authorize(&call, access, || Ok(NoInput {})).await?;
        if let (Some(queued), Some((caller, epoch))) = (queued, call.identified()) {
            let request_info = RequestInfo { ip: queued.ip, transport: Transport::Run, ..call.request_info() };
            let resource = Resource { agent_id: Some(run.id()), ..Resource::default() };
            enforce_policies(call.state(), &caller, epoch, request_info, &spec, &arguments, resource).await?;
        }
        Ok(agent)
    };
    authorized.await.inspect_err(|error| call.fail(error))
}
