//! Cancelling a message that waits to be sent.

use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::Deserialize;

use super::outcome;
use crate::auth::{AccountHandle, AgentHandle, Effect, Input, OperationSpec, Requirement, Scope};
use crate::features::conversations::operations::{GET_AGENT_CONVERSATION, GET_CONVERSATION};
use crate::features::conversations::{self, MAY_READ, Message, MessageStatus};
use crate::operation::{Operation, Route};
use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::id::MessageId;

const CANCEL: OperationSpec = OperationSpec {
    action: "message.cancel",
    title: "Cancel a queued message",
    description: "Fails a message that waits to be sent, and returns its credits. An attempt in progress finishes, but is not repeated. A caller that may not read messages can cancel only its own.",
    requirement: Requirement::Scope(Scope::SendMessages),
    effect: Effect::Write,
};

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct MessageParams {
    /// The message's id.
    message_id: MessageId,
}

impl<H> Input<H> for MessageParams {}

pub static CANCEL_MESSAGE: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    Operation::new(CANCEL, |account: AccountHandle, params: MessageParams| async move {
        let query = account.sql("SELECT agent_id FROM messages WHERE organization_id = $1 AND id = $2");
        let (agent_id,) = query.bind(params.message_id).one_or_not_found("message").await?;
        cancel(account.agent(agent_id).await?, params).await
    })
    .route(Route::ok("POST /v1/messages/{messageId}/cancel").or_queued())
    .full_result_needs(MAY_READ, &GET_CONVERSATION)
    .idempotent()
});

pub static CANCEL_AGENT_MESSAGE: LazyLock<Operation<AgentHandle>> = LazyLock::new(|| {
    let requirement = Requirement::AgentOrAccount(Scope::AgentMessagesSend, Scope::SendMessages);
    Operation::new(OperationSpec { action: "agent.message.cancel", requirement, ..CANCEL }, cancel)
        .route(Route::ok("POST /v1/agents/{agentId}/messages/{messageId}/cancel").or_queued())
        .full_result_needs(MAY_READ, &GET_AGENT_CONVERSATION)
        .idempotent()
});

async fn cancel(agent: AgentHandle, MessageParams { message_id: id }: MessageParams) -> Result<Message> {
    let only_own = conversations::only_own_under_policies(&agent).await?;
    let this_message = "organization_id = $1 AND agent_id = $2 AND id = $3";
    let mut transaction = agent.begin().await?;
    let query = agent.sql(format!("SELECT status, is_sending, is_cancelled FROM messages WHERE {this_message}"));
    let (status, is_sending, is_cancelled): (Option<MessageStatus>, bool, bool) = query
        .bind(id)
        .and("queued_by =", only_own)
        .for_no_key_update(&mut transaction)
        .one_or_not_found("message")
        .await?;
    let is_waiting = status == Some(MessageStatus::Queued);
    let was_cancelled_earlier = is_cancelled && status == Some(MessageStatus::Failed);
    if !is_waiting && !was_cancelled_earlier {
        let state = status.map_or("part of a chat".to_owned(), |status| format!("already `{status}`"));
        return Err(ErrorCode::Conflict
            .with_message(format!("The message is {state}. Only a `queued` message can be cancelled.")));
    }
    let query = agent.sql(format!("UPDATE messages SET is_cancelled = TRUE WHERE {this_message}"));
    query.bind(id).execute(&mut transaction).await?;
    agent.commit(transaction, id).await?;
    // No worker starts on a cancelled message. It is ended in a second transaction, because meters are locked first.
    let message = || conversations::select_message(&agent, id).one_or_not_found::<Message>("message");
    if is_waiting && !is_sending {
        outcome::record(&agent, &message().await?, MessageStatus::Failed, Err(outcome::cancelled())).await?;
    }
    message().await
}
