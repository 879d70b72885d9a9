//! One call of a tool on an MCP server: the gate, the approval, the charge and the call itself.

use serde_json::json;

use super::Execution;
use crate::auth::{self, AgentHandle, TOOL_CALL_ACTION, ToolCallRequest};
use crate::features::agent_tools::{self, ApprovalMode, ToolStatus};
use crate::features::integrations::{self, Integration};
use crate::features::runs::checkpoint::{self, Target};
use crate::features::runs::run::{self, Run};
use crate::features::runs::tool_calls::{self, CallKey, CallState, NewCall, OUTCOME_UNKNOWN, ToolCallStatus};
use crate::primitives::error::{Error, ErrorCode, OrInternal, Result};
use crate::primitives::id::{ApprovalId, ChargeId, Id};
use crate::primitives::limits::{MCP_ARGUMENT_BYTES, MCP_CALLS_PER_RUN, MCP_RESULT_BYTES};
use crate::primitives::text::shortened;
use crate::primitives::time::Time;
use crate::providers::{McpServer, ToolCall, ToolResult};
use crate::services::approvals::{self, Approval, ApprovalRequest, ApprovalStatus};
use crate::services::credits::{Bill, Estimate};
use crate::store::Transaction;

pub(super) enum CallOutcome {
    Answered(CallState),
    /// The run now waits for a person.
    Waiting(Box<Run>),
}

/// A call that the gate has allowed.
struct Allowed {
    /// Writes the tool call's own audit row.
    handle: AgentHandle,
    integration: Integration,
    server: McpServer,
    /// True if the tool needs approval and nobody has been asked yet.
    must_ask: bool,
    /// What an approval of this call is bound to.
    request_hash: String,
}

impl Execution<'_> {
    /// An error ends the run or its attempt. Anything that concerns only this call is a result for the model.
    pub(super) async fn call_mcp_tool(&mut self, target: &Target) -> Result<CallOutcome> {
        let position = self.dialogue.transcript().answered_calls() as i64;
        let key = CallKey { run_id: self.run.id, step: self.progress.step, position };
        let earlier = tool_calls::state_of(self.agent, key).await?;
        if let Some(error) = self.over_limit(target).filter(|_| earlier.is_none()) {
            return Ok(CallOutcome::Answered(CallState::of_error(ToolCallStatus::Refused, &error)));
        }
        self.mcp_calls += i64::from(earlier.is_none());
        let arguments = serde_json::from_str(&target.arguments).or_internal()?;
        let Target { integration_id, ref name, is_read_only, .. } = *target;
        let call = NewCall { key, integration_id, name, arguments, is_read_only };
        let approval_id = match earlier {
            None => None,
            Some(CallState { status: ToolCallStatus::WaitingForApproval, approval_id, .. }) => approval_id,
            // An earlier attempt sent the call, so it is not sent again.
            Some(CallState { status: ToolCallStatus::Running, .. }) => {
                let error = ErrorCode::Interrupted.with_message(OUTCOME_UNKNOWN);
                return self.end_unsent(&call, ToolCallStatus::Unknown, error).await;
            }
            Some(ended) => return Ok(CallOutcome::Answered(ended)),
        };
        self.check_may_continue().await?;
        let allowed = match self.authorize(&call, approval_id).await {
            Ok(allowed) => allowed,
            // The server could not list its tools. A later attempt can still use the approval.
            Err(error)
                if approval_id.is_some()
                    && matches!(error.code, ErrorCode::ProviderError | ErrorCode::ProviderTimeout) =>
            {
                self.may_succeed_later = true;
                return Err(error);
            }
            Err(error) => return self.end_unsent(&call, ToolCallStatus::Refused, error).await,
        };
        match allowed.must_ask {
            true => self.wait_for_approval(&call, allowed).await,
            false => self.send(&call, allowed, approval_id).await,
        }
    }

    fn over_limit(&self, target: &Target) -> Option<Error> {
        if target.arguments.len() > MCP_ARGUMENT_BYTES {
            let message = format!("The arguments are over the limit of {MCP_ARGUMENT_BYTES} bytes.");
            return Some(ErrorCode::PayloadTooLarge.with_message(message));
        }
        let message = format!("This run has made the limit of {MCP_CALLS_PER_RUN} calls to these tools.");
        (self.mcp_calls >= MCP_CALLS_PER_RUN).then(|| ErrorCode::RateLimited.with_message(message))
    }

    /// Reads the tool and its server again, because an admin may have changed either since the run began.
    async fn authorize(&self, call: &NewCall<'_>, approval_id: Option<ApprovalId>) -> Result<Allowed> {
        let taken_away = || ErrorCode::Forbidden.with_message("The agent no longer has this tool.");
        let mut tool = agent_tools::find(self.agent, call.integration_id, call.name).await?.ok_or_else(taken_away)?;
        let integration: Integration =
            integrations::select_by_id(self.agent, call.integration_id).optional().await?.ok_or_else(taken_away)?;
        let vault = &self.agent.services().vault;
        let server = integration.mcp_server(vault)?;
        // Verifying may contact the server, so it comes before the gate, whose answer must be fresh. It is skipped for a
        // caller that may not call the tool, which the gate then refuses.
        let verified = match self.agent.caller().may_call_tool(tool.inbound) {
            true => self.tools.mcp.verify(&server, &mut tool).await,
            false => Ok(()),
        };
        let request = ToolCallRequest {
            integration_id: call.integration_id,
            name: call.name,
            arguments: &call.arguments,
            is_read_only: tool.definition.0.read_only,
            is_for_inbound: tool.inbound,
        };
        let queued = self.run.queued_request.as_ref().map(|request| &request.0);
        let handle = auth::authorize_tool_call(self.agent, queued, request).await?;
        let terms = (
            self.run.id,
            server.fingerprint(),
            &tool.fingerprint,
            call.name,
            &call.arguments,
            integration.price.credits_per_call,
        );
        let request_hash = approvals::hash(vault, terms);
        let must_ask = approval_id.is_none() && tool.approval == ApprovalMode::Always;
        let checks = async {
            if let Some(id) = approval_id {
                check_approved(&self.agent.approvals().by_id(id).one_or_not_found("approval").await?, &request_hash)?;
            }
            verified?;
            if tool.status != ToolStatus::Active {
                return Err(ErrorCode::Forbidden
                    .with_message("The tool is withheld, because its server has changed or removed it."));
            }
            if must_ask && call.repeats_waiting(self.agent, self.run.conversation_id).await? {
                return Err(ErrorCode::Conflict.with_message(
                    "The same call already waits for a person's approval. It is made once they approve.",
                ));
            }
            match !tool.definition.0.read_only && call.repeats_unknown(self.agent).await? {
                true => Err(ErrorCode::Conflict
                    .with_message("The same call may already have had its effect, so it is not sent again.")),
                false => Ok(()),
            }
        };
        checks.await.inspect_err(|error| handle.call().fail(error))?;
        Ok(Allowed { handle, integration, server, must_ask, request_hash })
    }

    /// Records a call that this attempt does not send.
    async fn end_unsent(&mut self, call: &NewCall<'_>, status: ToolCallStatus, error: Error) -> Result<CallOutcome> {
        if matches!(error.code, ErrorCode::Unavailable | ErrorCode::Internal | ErrorCode::Unauthorized) {
            return Err(error);
        }
        let (state, mut transaction) = (CallState::of_error(status, &error), self.agent.begin().await?);
        self.record(&mut transaction, call, &state, None).await?;
        self.agent.commit(transaction, self.run.id).await?;
        Ok(CallOutcome::Answered(state))
    }

    /// Stores the call's state, if this attempt is still the run's latest. A run that may resume also stores a checkpoint.
    async fn record(
        &mut self,
        transaction: &mut Transaction,
        call: &NewCall<'_>,
        state: &CallState,
        charge_id: Option<ChargeId>,
    ) -> Result<()> {
        run::keep_running(self.agent, transaction, self.run).await?;
        if self.job_id().is_some() || state.status == ToolCallStatus::WaitingForApproval {
            let checkpoint = (&self.progress, self.dialogue.transcript_to_store());
            checkpoint::save(self.agent, transaction, self.run.id, checkpoint).await?;
        }
        call.store(self.agent, transaction, state, charge_id).await
    }

    async fn wait_for_approval(&mut self, call: &NewCall<'_>, allowed: Allowed) -> Result<CallOutcome> {
        let Allowed { handle, integration, request_hash, .. } = allowed;
        let (approvals, id, credits) =
            (self.agent.approvals(), ApprovalId::generate(), integration.price.credits_per_call);
        if credits > 0 {
            // Nobody is asked about a call that the caller cannot pay for. The reservation is rolled back.
            drop(self.reserve(Estimate::flat(credits)).await.inspect_err(|error| handle.call().fail(error))?);
        }
        // A waiting run holds no credits.
        self.return_prepaid();
        let mut transaction = self.begin_with_bills().await?;
        approvals.lock(&mut transaction).await?;
        if let Err(error) = approvals.check_pending_limit(&mut transaction).await {
            drop(transaction);
            handle.call().fail(&error);
            return self.end_unsent(call, ToolCallStatus::Refused, error).await;
        }
        let state = CallState { approval_id: Some(id), ..CallState::new(ToolCallStatus::WaitingForApproval) };
        self.record(&mut transaction, call, &state, None).await?;
        run::wait_for_approval(self.agent, &mut transaction, self.run.id, id, self.job_id()).await?;
        let request = ApprovalRequest {
            action: TOOL_CALL_ACTION,
            agent_id: Some(self.agent.id()),
            run_id: Some(self.run.id),
            integration_id: Some(integration.id),
            tool: Some(call.name.to_owned()),
            summary: format!(
                "Call the tool {:?} of {:?}. This spends {credits} credit(s).",
                call.name, integration.name
            ),
            arguments: call.arguments.clone(),
            details: None,
            credits: Some(credits),
            request_hash,
        };
        approvals.insert(&mut transaction, id, request).await?;
        let run = run::select(self.agent, self.run.id).within(&mut transaction).one_or_not_found("run").await?;
        handle.call().fail(&ErrorCode::ApprovalRequired.with_message(""));
        handle.commit(transaction, integration.id).await?;
        self.unsettled.clear();
        Ok(CallOutcome::Waiting(Box::new(run)))
    }

    async fn send(
        &mut self,
        call: &NewCall<'_>,
        allowed: Allowed,
        approval_id: Option<ApprovalId>,
    ) -> Result<CallOutcome> {
        let Allowed { handle, integration, server, .. } = allowed;
        let (services, price) = (self.agent.services(), integration.price.credits_per_call);
        let start = async {
            let (mut transaction, charge) = match price {
                0 => (self.agent.begin().await?, None),
                _ => self
                    .reserve(Estimate::flat(price))
                    .await
                    .map(|(transaction, charge)| (transaction, Some(charge)))?,
            };
            // The approval is locked before the run, in the same order as in a person's decision.
            if let Some(id) = approval_id
                && !self.agent.approvals().mark_used(&mut transaction, id).await?
            {
                return Err(ErrorCode::Interrupted
                    .with_message("The approval was used or expired just now, so the call was not made."));
            }
            self.record(
                &mut transaction,
                call,
                &CallState::new(ToolCallStatus::Running),
                charge.map(|charge| charge.id),
            )
            .await?;
            handle.commit(transaction, integration.id).await.map(|()| charge)
        };
        let charge = start.await.inspect_err(|error| handle.call().fail(error))?;

        self.agent.client().report(|| "The agent is using a tool.".to_owned());
        let outcome = services.mcp_clients.call_tool(&server, &self.context(), call.name, call.arguments.clone()).await;
        let may_have_worked = outcome.as_ref().map_or_else(|failure| failure.may_have_worked, |_| true);
        let state = match outcome {
            Ok(output) => CallState {
                result: Some(shortened(&output.text, MCP_RESULT_BYTES)),
                ..CallState::new(if output.is_error { ToolCallStatus::Failed } else { ToolCallStatus::Succeeded })
            },
            Err(failure) => {
                let error = Error::from(failure);
                handle.call().fail(&error);
                CallState::of_error(
                    if may_have_worked { ToolCallStatus::Unknown } else { ToolCallStatus::Failed },
                    &error,
                )
            }
        };
        self.unsettled.extend(charge.map(|charge| (charge, Bill::without_usage(may_have_worked))));
        // The outcome is stored even if the run was cancelled or taken over meanwhile.
        let mut transaction = self.begin_with_bills().await?;
        if run::lock(self.agent, &mut transaction, self.run.id).await? {
            call.store(self.agent, &mut transaction, &state, None).await?;
        }
        self.agent.commit(transaction, self.run.id).await?;
        self.unsettled.clear();
        Ok(CallOutcome::Answered(state))
    }
}

fn check_approved(approval: &Approval, request_hash: &str) -> Result<()> {
    let reason = match approval.status {
        ApprovalStatus::Denied => approval.denial(),
        _ if approval.expires_at <= Time::now() => {
            "The request for approval expired, so the call was not made.".to_owned()
        }
        ApprovalStatus::Approved if approval.request_hash == request_hash => return Ok(()),
        ApprovalStatus::Approved => {
            "The tool, its server or its price changed after the request for approval, so the call was not made."
                .to_owned()
        }
        status => format!("The request for approval is {status}, so the call was not made."),
    };
    Err(ErrorCode::Forbidden.with_message(reason))
}

/// What the model is told. Even an error may quote the server, so every result is marked `untrusted`.
pub(super) fn result_for_model(call: ToolCall, state: CallState) -> ToolResult {
    let text = state.result.unwrap_or_default();
    let content = match (state.status, state.error_code) {
        (ToolCallStatus::Succeeded, _) => json!({ "untrusted": true, "result": text }),
        (_, None) => json!({ "untrusted": true, "error": "tool_error", "message": text }),
        (ToolCallStatus::Unknown, Some(code)) if code != ErrorCode::Interrupted => {
            json!({ "untrusted": true, "error": code, "message": format!("{text} The call may or may not have had its effect.") })
        }
        (_, Some(code)) => json!({ "untrusted": true, "error": code, "message": text }),
    };
    ToolResult { call, content: content.to_string(), is_error: state.status != ToolCallStatus::Succeeded }
}
