//! The MCP tasks extension. A task is a background run, so any node can report on it or cancel it.

use rmcp::RoleServer;
use rmcp::model::{CreateTaskResult, DetailedTask, ErrorData, GetTaskResult, Task, TaskPayload, TaskStatus};
use rmcp::service::RequestContext;
use serde_json::{Value, json};

use super::message::refusal;
use super::{consent, tool_result};
use crate::auth::Call;
use crate::catalog;
use crate::operation::{Declaration, Request};
use crate::primitives::error::{Error, ErrorCode};
use crate::primitives::id::{AgentId, RunId};

const POLL_INTERVAL_MS: u64 = 500;

pub fn is_supported_by(client: &RequestContext<RoleServer>) -> bool {
    consent::uses_2026_protocol(client)
        && client.client_capabilities().is_some_and(|declared| declared.supports_tasks())
}

pub fn created(call: &Call, run: &Value) -> CreateTaskResult {
    CreateTaskResult::new(task_of(call, run))
}

pub async fn get(call: Call, task_id: &str) -> Result<GetTaskResult, ErrorData> {
    let run = invoke(&catalog::GET_RUN, "tasks/get", &call, task_id).await?;
    let task = task_of(&call, &run);
    let payload = match task.status {
        TaskStatus::Working => TaskPayload::Working,
        TaskStatus::Cancelled => TaskPayload::Cancelled,
        // A tool's error is a result too, so the task of a failed run is `completed`.
        _ => {
            let result = match run["error"].as_str() {
                Some(code) => tool_result::of_error(code, text(&run["errorMessage"])),
                None => tool_result::of_output(run),
            };
            TaskPayload::Completed { result: json!(result).as_object().cloned().unwrap_or_default() }
        }
    };
    Ok(GetTaskResult::new(DetailedTask::new(task, payload)))
}

pub async fn cancel(call: Call, task_id: &str) -> Result<(), ErrorData> {
    invoke(&catalog::CANCEL_RUN, "tasks/cancel", &call, task_id).await.map(drop)
}

fn task_of(call: &Call, run: &Value) -> Task {
    // The account's endpoint serves every agent, so there the task's id also names the agent.
    let id = match call.caller().and_then(|caller| caller.agent_id()) {
        Some(_) => text(&run["id"]).to_owned(),
        None => format!("{}.{}", text(&run["agentId"]), text(&run["id"])),
    };
    let status = match text(&run["status"]) {
        _ if run["cancelledAt"].is_string() => TaskStatus::Cancelled,
        "queued" | "running" | "waiting_for_approval" => TaskStatus::Working,
        _ => TaskStatus::Completed,
    };
    let mut task = Task::new(id, status, text(&run["createdAt"]), text(&run["updatedAt"]));
    task.status_message = run["approvalUrl"].as_str().map(|url| format!("Waiting for a person's approval at {url}"));
    task.with_poll_interval_ms(POLL_INTERVAL_MS)
}

/// Invokes an operation on the task's run, and returns the run. A task belongs to the caller that started it.
async fn invoke(
    operation: &'static Declaration,
    method: &'static str,
    call: &Call,
    task_id: &str,
) -> Result<Value, ErrorData> {
    let unknown = || {
        let error = Error::not_found("task");
        call.fail(&error);
        ErrorData::invalid_params(error.message, None)
    };
    let caller = call.caller().ok_or_else(unknown)?;
    let ids = match caller.agent_id() {
        Some(agent_id) => Some((agent_id, task_id)),
        None => {
            task_id.split_once('.').and_then(|(agent_id, run_id)| Some((agent_id.parse::<AgentId>().ok()?, run_id)))
        }
    };
    let (agent_id, run_id) =
        ids.and_then(|(agent_id, run_id)| Some((agent_id, run_id.parse::<RunId>().ok()?))).ok_or_else(unknown)?;
    let arguments =
        [("agentId".to_owned(), json!(agent_id)), ("runId".to_owned(), json!(run_id))].into_iter().collect();
    match operation.invoke(Request { route_or_tool: Some(method), ..Request::new(call.clone(), arguments) }).await {
        Ok(run) if run["startedBy"] == caller.actor().to_string() => Ok(run),
        Err(error) if error.code != ErrorCode::NotFound => Err(refusal(error)),
        _ => Err(unknown()),
    }
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}
