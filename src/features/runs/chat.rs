//! Starting a run.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::execution::Execution;
use super::run::{self, Run, RunStatus};
use super::{AgentTools, CHAT, prompt, queued};
use crate::auth::{AgentHandle, Input};
use crate::features::agents;
use crate::features::conversations::{self, NewMessage};
use crate::operation::{Operation, Route};
use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::id::{ConversationId, Id, RunId};
use crate::primitives::limits::{RUN_STEPS, TEXT_CHARS};
use crate::providers::{ChatRole, ProviderKind};

const POLL_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Chat {
    /// What to say to the agent.
    #[schemars(length(min = 1, max = TEXT_CHARS))]
    message: String,
    /// Continues this conversation. Leave it out to start a new one.
    conversation_id: Option<ConversationId>,
    /// Any unique text. A retry with the same key returns the first result and costs nothing.
    #[serde(skip_serializing)]
    #[schemars(length(min = 1, max = 255))]
    idempotency_key: Option<String>,
    /// False starts a mission (background run) and returns at once. Poll get_run.
    wait: Option<bool>,
}

impl Input<AgentHandle> for Chat {
    async fn consequence(&self, agent: &AgentHandle) -> Result<String> {
        let provider = prompt::provider(agent).await?;
        let price = provider.credits_per_call;
        let cost = match provider.kind {
            ProviderKind::Http => format!("{price} credit(s)"),
            _ => format!("{price} credit(s) for each model call, and at most {}", price * i64::from(RUN_STEPS)),
        };
        Ok(format!("This runs {} and spends {cost}.", agents::label(agent).await?))
    }
}

pub fn trigger_agent(tools: AgentTools) -> Operation<AgentHandle> {
    Operation::new(CHAT, move |agent, chat| trigger(agent, chat, tools))
        .route(Route::ok("POST /v1/agents/{agentId}/chat").or_queued())
        .agent_tool("trigger_agent")
        .agent_arguments(&["message", "conversationId", "idempotencyKey"])
        .account_tool("trigger_agent")
        .open_world()
}

async fn trigger(agent: AgentHandle, chat: Chat, tools: AgentTools) -> Result<Run> {
    let (run_id, is_mission) = (RunId::generate(), chat.wait == Some(false));
    let provider = prompt::provider(&agent).await;

    // Everything is written in one transaction, so a rejected request leaves no conversation, run or charge behind.
    let mut transaction = agent.begin().await?;
    if let Some(first_id) =
        agent.idempotency().claim(&mut transaction, chat.idempotency_key.as_deref(), &chat, run_id).await?
    {
        drop(transaction);
        return if is_mission {
            run::select(&agent, first_id).one_or_not_found("run").await
        } else {
            wait_for_run(&agent, first_id).await
        };
    }
    let provider = provider?;
    let charge = agent.credits().reserve(&mut transaction, run_id, provider.credits_per_call).await?;
    let _permit = match is_mission {
        true => queued::check_mission_limit(&agent, &mut transaction).await.map(|()| None)?,
        false => Some(agent.services().runs_in_flight.try_acquire(agent.caller().actor())?),
    };
    let conversation_id = match chat.conversation_id {
        Some(id) => conversations::check_continuable(&agent, &mut transaction, id).await.map(|()| id)?,
        None => conversations::start(&agent, &mut transaction, None).await?,
    };
    run::insert(
        &agent,
        &mut transaction,
        run_id,
        conversation_id,
        if is_mission { RunStatus::Queued } else { RunStatus::Running },
    )
    .await?;
    conversations::append(
        &agent,
        &mut transaction,
        NewMessage::in_chat(conversation_id, run_id, ChatRole::User, &chat.message),
    )
    .await?;
    let run: Run = run::select(&agent, run_id).within(&mut transaction).one_or_not_found("run").await?;
    agent.commit(transaction, run_id).await?;
    if is_mission {
        return Ok(run);
    }

    let mut execution = Execution::new(&agent, &run, provider, tools(), vec![charge]);
    let outcome = execution.run_steps().await;
    let retry_after_seconds = outcome.as_ref().err().and_then(|error| error.retry_after_seconds);
    execution.finish(outcome).await?.into_result().map_err(|error| Error { retry_after_seconds, ..error })
}

/// Waits for the run that an earlier request with the same idempotency key started. Polls the database, because the run
/// may be on another node.
async fn wait_for_run(agent: &AgentHandle, id: RunId) -> Result<Run> {
    loop {
        let run: Run = run::select(agent, id).one_or_not_found("run").await?;
        if run.has_ended() {
            return run.into_result();
        }
        if agent.client().cancelled.run_until_cancelled(tokio::time::sleep(POLL_INTERVAL)).await.is_none() {
            return Err(ErrorCode::Interrupted.with_message("The caller disconnected."));
        }
    }
}
