//! Starting a run.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::execution::Execution;
use super::run::{self, Run, RunStatus};
use super::{AgentTools, MAY_TRIGGER, briefing};
use crate::agents;
use crate::auth::{AgentHandle, Effect, Input, Rule};
use crate::conversations::{self, NewMessage};
use crate::error::{Code, Result};
use crate::id::{ConversationId, Id, RunId};
use crate::limits::{RUN_STEPS, TEXT_CHARS};
use crate::operation::{Operation, Route};
use crate::providers::{ProviderKind, Speaker};

const POLL_PAUSE: Duration = Duration::from_millis(100);

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Chat {
    /// What to say to the agent.
    #[schemars(length(min = 1, max = TEXT_CHARS))]
    message: String,
    /// Continues this conversation. Leave it out to start a new one.
    conversation_id: Option<ConversationId>,
    /// Any unique text. A repeat with the same one returns the first result and costs nothing.
    #[serde(skip_serializing)]
    #[schemars(length(min = 1, max = 255))]
    idempotency_key: Option<String>,
}

impl Input<AgentHandle> for Chat {
    async fn consequence(&self, agent: &AgentHandle) -> Result<String> {
        let provider = briefing::provider(agent).await?;
        let price = provider.credits_per_call;
        let cost = match provider.kind {
            ProviderKind::Http => format!("{price} credit(s)"),
            _ => format!("{price} credit(s) for each model call, and at most {}", price * i64::from(RUN_STEPS)),
        };
        Ok(format!("This runs {} and spends {cost}.", agents::label(agent).await?))
    }
}

pub fn trigger_agent(tools: AgentTools) -> Operation<AgentHandle> {
    let rule = Rule {
        action: "chat.conversation.message.create",
        title: "Send the agent a message",
        description: "Sends the agent a message and returns its reply. This spends credits. Pass the returned `conversationId` to continue the conversation.",
        requirement: MAY_TRIGGER,
        effect: Effect::Destructive,
    };
    Operation::new(rule, move |agent, chat| trigger(agent, chat, tools))
        .route(Route::ok("POST /v1/agents/{agentId}/chat"))
        .agent_tool("trigger_agent")
        .agent_arguments(&["message", "conversationId", "idempotencyKey"])
        .account_tool("trigger_agent")
        .reaching_outside()
}

async fn trigger(agent: AgentHandle, chat: Chat, tools: AgentTools) -> Result<Run> {
    let run_id = RunId::generate();
    let provider = briefing::provider(&agent).await;

    // One transaction: a refusal at any point leaves no conversation, run or charge behind.
    let mut transaction = agent.begin().await?;
    if let Some(first) =
        agent.idempotency().claim(&mut transaction, chat.idempotency_key.as_deref(), &chat, run_id).await?
    {
        drop(transaction);
        return outcome_of(&agent, first).await;
    }
    let provider = provider?;
    let charge = agent.credits().reserve(&mut transaction, run_id, provider.credits_per_call).await?;
    let _place = agent.services().runs_in_flight.enter(agent.caller().actor())?;
    let conversation_id = match chat.conversation_id {
        Some(id) => conversations::check_continuable(&agent, &mut transaction, id).await.map(|()| id)?,
        None => conversations::start_chat(&agent, &mut transaction).await?,
    };
    run::insert(&agent, &mut transaction, run_id, conversation_id).await?;
    let message = NewMessage { conversation_id, run_id, role: Speaker::User, body: &chat.message };
    conversations::append(&agent, &mut transaction, message).await?;
    agent.commit(transaction, run_id).await?;

    Execution { agent: &agent, run_id, conversation_id, provider, tools: tools(), charge }.carry_out().await
}

/// Waits for the run that an earlier request started, which may be on another node.
async fn outcome_of(agent: &AgentHandle, id: RunId) -> Result<Run> {
    loop {
        let run: Run = run::select(agent, id).found("run").await?;
        if run.status != RunStatus::Running {
            return run.into_result();
        }
        if agent.line().hung_up.run_until_cancelled(tokio::time::sleep(POLL_PAUSE)).await.is_none() {
            return Err(Code::Interrupted.because("The caller hung up."));
        }
    }
}
