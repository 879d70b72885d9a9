//! Starting a run.

use std::pin::pin;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::TRIGGER_TOOL;
use super::batch::RunWrite;
use super::cost::{self, CallCost};
use super::execution::{Execution, Executor};
use super::model_tools::ModelTools;
use super::prompt::{self, Question};
use super::provider::provider;
use super::run::{self, Run, RunStatus};
use super::start::{Start, Started};
use super::waiter::Waiter;
use super::{AgentTools, CHAT, group_commit, read};
use crate::auth::{AgentHandle, Consequence, Input};
use crate::features::agents::{self, Agent};
use crate::features::conversations;
use crate::operation::{Operation, Route};
use crate::primitives::error::{Error, Result};
use crate::primitives::id::{ConversationId, Id, RunId};
use crate::primitives::limits::TEXT_CHARS;
use crate::providers::Dialogue;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Chat {
    /// What to say to the agent.
    #[schemars(length(min = 1, max = TEXT_CHARS))]
    message: String,
    /// Continues this conversation. Leave it out to start a new one.
    conversation_id: Option<ConversationId>,
    /// Any unique text. A retry with it returns the first result and costs nothing.
    #[serde(skip_serializing)]
    #[schemars(length(min = 1, max = 255))]
    idempotency_key: Option<String>,
    /// False returns at once, and says how to fetch the reply.
    wait: Option<bool>,
    /// True sends the reply as an event stream: `text` events, and then `run` or `error`.
    #[serde(skip_serializing)]
    stream: Option<bool>,
}

impl Input<AgentHandle> for Chat {
    fn idempotency_key(&self) -> Option<&str> {
        self.idempotency_key.as_deref()
    }

    async fn consequence(&self, agent: &AgentHandle) -> Result<Consequence> {
        let provider = provider(agent).await?;
        let cost = cost::describe(&provider, agent.row::<Agent>().await?.config.max_steps);
        let tools = match provider.kind.is_model() && agent.caller().may_call_tool(false) {
            true => " The agent may also call its tools, at their own prices.",
            false => "",
        };
        let is_fixed = !provider.kind.is_model() && !provider.price.has_token_price();
        Ok(Consequence {
            credits: is_fixed.then_some(provider.price.credits_per_call),
            ..Consequence::free(format!("This runs {} and spends {cost}.{tools}", agents::label(agent).await?))
        })
    }
}

pub fn trigger_agent(tools: AgentTools) -> Operation<AgentHandle> {
    Operation::new(CHAT, move |agent, chat| trigger(agent, chat, tools))
        .route(Route::ok("POST /v1/agents/{agentId}/chat").or_queued().or_streamed())
        .agent_tool(TRIGGER_TOOL)
        .account_tool(TRIGGER_TOOL)
        .open_world()
}

async fn trigger(agent: AgentHandle, chat: Chat, tools: AgentTools) -> Result<Run> {
    let mut run = start(&agent, &chat, tools).await?;
    if run.status == RunStatus::WaitingForApproval {
        let how = read::how_to_fetch(&agent, chat.idempotency_key.is_some()).unwrap_or_default();
        let advice = format!("A team member must first approve a tool call, at `approvalUrl`. Tell the user. {how}");
        run = run.with_how_to_fetch(Some(advice.trim_end().to_owned()));
    }
    read::with_details(&agent, run).await
}

async fn start(agent: &AgentHandle, chat: &Chat, tools: AgentTools) -> Result<Run> {
    let (run_id, conversation_id) = (RunId::generate(), chat.conversation_id.unwrap_or_else(ConversationId::generate));
    let has_idempotency_key = chat.idempotency_key.is_some();
    let waits = chat.wait.unwrap_or(!agent.client().takes_task);
    if !waits && chat.stream == Some(true) {
        return Err(Error::invalid("stream", "cannot be combined with `wait: false`"));
    }
    let how_to_fetch =
        (chat.wait == Some(false)).then(|| read::how_to_fetch(agent, has_idempotency_key)).transpose()?;
    let waiter = Waiter::new(agent, &(&chat.message, chat.conversation_id), has_idempotency_key);
    let earlier_run = async |id, has_taken_over| match waits {
        true => Box::pin(waiter.wait_for(id, has_taken_over)).await,
        false => {
            Ok(run::select(agent, id).one_or_not_found::<Run>("run").await?.with_how_to_fetch(how_to_fetch.clone()))
        }
    };
    let claim = agent.idempotency().prepare(chat.idempotency_key.as_deref(), chat)?;
    let (dialogue, tools, cost) = match Box::pin(prepare(agent, chat, (run_id, conversation_id), tools)).await {
        Ok(prepared) => prepared,
        // A repeated request still gets its first result.
        Err(error) => {
            if let Some(id) = waiter.find_same_call().await? {
                return earlier_run(id, true).await;
            }
            return earlier_run(agent.idempotency().find(claim.as_ref()).await?.ok_or(error)?, false).await;
        }
    };
    let mut possible_repeat = waiter.request.arguments_hash.clone();
    let (run, charge, _permit) = loop {
        let start = Start {
            run_id,
            conversation_id,
            is_new_conversation: chat.conversation_id.is_none(),
            message: chat.message.clone(),
            claim: claim.clone(),
            estimate: cost.estimate,
            waiting: waits.then(|| waiter.request.clone()),
            possible_repeat: possible_repeat.take(),
        };
        match group_commit::commit(agent, RunWrite::Start(start)).await?.into_started()? {
            Started::Run(run, charge, permit) => break (*run, charge, permit),
            Started::Earlier(id) => return earlier_run(id, false).await,
            Started::Refused(error) => return Err(error),
            Started::PossibleRepeat => {
                if let Some(id) = waiter.find_same_call().await? {
                    return earlier_run(id, true).await;
                }
            }
        }
    };
    if !waits {
        return Ok(run.with_how_to_fetch(how_to_fetch));
    }

    let mut execution = Execution::new(agent, &run, Executor::Request(&waiter), (dialogue, tools), vec![charge]);
    // Pinned here, because each function that took this large future by value would hold another copy.
    let execute = pin!(async {
        let outcome = execution.run_steps().await;
        let retry_after_seconds = outcome.as_ref().err().and_then(|error| error.retry_after_seconds);
        let run = execution.finish(outcome).await?;
        // Clients follow `Retry-After` by themselves, and a new run could repeat the effect.
        let retry_after_seconds = retry_after_seconds.filter(|_| !run.may_have_had_effect);
        run.into_result().map_err(|error| Error { retry_after_seconds, ..error })
    });
    waiter.watching(run_id, execute).await
}

/// Builds the first request before anything is stored, because its size decides how much is reserved.
async fn prepare<'a>(
    agent: &'a AgentHandle,
    chat: &Chat,
    ids: (RunId, ConversationId),
    registry: AgentTools,
) -> Result<(Dialogue, ModelTools<'a>, CallCost)> {
    let provider = provider(agent).await?;
    if let Some(id) = chat.conversation_id {
        conversations::check_continuable(agent, id).await?;
    }
    let question = Question::New { text: &chat.message, is_first: chat.conversation_id.is_none() };
    let tools = ModelTools::load(agent, registry(), &provider, ids).await?;
    let dialogue = prompt::dialogue(agent, provider, ids, question, &tools).await?;
    let cost = CallCost::of_next_call(&dialogue);
    Ok((dialogue, tools, cost))
}
