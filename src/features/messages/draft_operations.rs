//! Operations that list, read, create, edit and delete drafts. None of them sends a message.

use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::Deserialize;

use super::draft::{self, Draft};
use super::outgoing::Content;
use super::send::agent_for;
use crate::auth::{AccountHandle, Effect, ExtraRequirement, Input, OperationSpec, Requirement, Scope};
use crate::operation::{Deleted, Operation, Route};
use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::id::{AgentId, ConversationId, DraftId};
use crate::primitives::limits::{SUBJECT_CHARS, TEXT_CHARS};
use crate::primitives::time::Time;
use crate::store::pagination::{Page, Paging, start_of};

const MAY_READ: Requirement = Requirement::Scope(Scope::ReadMessages);
const MAY_WRITE: Requirement = Requirement::Scope(Scope::WriteMessages);

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Filter {
    #[serde(flatten)]
    paging: Paging,
    /// Filter by agent.
    agent_id: Option<AgentId>,
    /// Only replies in this conversation.
    conversation_id: Option<ConversationId>,
    /// Only this draft, in full.
    draft_id: Option<DraftId>,
}

impl Input<AccountHandle> for Filter {}

pub static LIST_DRAFTS: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "draft.list",
        title: "List drafts",
        description: "Lists the messages that wait to be sent, newest first. Long ones are marked `truncated`.",
        requirement: MAY_READ,
        effect: Effect::Read,
    };
    Operation::new(spec, list).route(Route::ok("GET /v1/drafts")).account_tool("list_drafts")
});

async fn list(account: AccountHandle, filter: Filter) -> Result<Page<Draft>> {
    let body = if filter.draft_id.is_some() { "body".to_owned() } else { start_of("body") };
    let query = account.sql(format!(
        "SELECT id, agent_id, recipient, subject, {body}, conversation_id, inbox_id, send_at, run_id, created_by, created_at, updated_at
         FROM drafts WHERE organization_id = $1"
    ));
    let query = query.and("agent_id =", filter.agent_id).and("conversation_id =", filter.conversation_id);
    filter.paging.read_or_one(query, account.organization_id(), filter.draft_id).await
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct DraftParams {
    /// The draft's id.
    draft_id: DraftId,
}

impl Input<AccountHandle> for DraftParams {}

pub static GET_DRAFT: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "draft.read",
        title: "Read a draft",
        description: "Returns one draft in full.",
        requirement: MAY_READ,
        effect: Effect::Read,
    };
    Operation::new(spec, read).route(Route::ok("GET /v1/drafts/{draftId}"))
});

async fn read(account: AccountHandle, params: DraftParams) -> Result<Draft> {
    draft::select(&account, params.draft_id).one_or_not_found("draft").await
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct NewDraft {
    /// The sending agent. Not needed with `conversationId` or `inboxId`.
    agent_id: Option<AgentId>,
    #[serde(flatten)]
    content: Content,
}

impl Input<AccountHandle> for NewDraft {}

pub static CREATE_DRAFT: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "draft.create",
        title: "Write a draft",
        description: "Saves an email or SMS for someone to send later. It sends nothing and costs nothing.",
        requirement: MAY_WRITE,
        effect: Effect::Write,
    };
    Operation::new(spec, create)
        .route(Route::created("POST /v1/drafts"))
        .account_tool("create_draft")
        .full_result_needs(MAY_READ, &GET_DRAFT)
});

async fn create(account: AccountHandle, new: NewDraft) -> Result<Draft> {
    let agent = agent_for(&account, new.agent_id, None, &new.content).await?;
    let mut transaction = agent.begin().await?;
    let message = new.content.complete(&agent, &mut transaction).await?;
    let draft = draft::insert(&agent, &mut transaction, message, None, None).await?;
    draft.announce(&agent, &mut transaction).await?;
    agent.commit(transaction, draft.id).await?;
    Ok(draft)
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Changes {
    /// The draft's id.
    draft_id: DraftId,
    /// One email address or phone number.
    #[schemars(length(min = 1, max = 320))]
    to: Option<String>,
    /// For email.
    #[schemars(length(max = SUBJECT_CHARS))]
    subject: Option<String>,
    /// Plain text.
    #[schemars(length(min = 1, max = TEXT_CHARS))]
    body: Option<String>,
}

impl Input<AccountHandle> for Changes {
    /// Changing `to` needs the read scope, because a caller could otherwise read a draft by addressing it to itself.
    fn extra_requirements(&self) -> Vec<ExtraRequirement> {
        self.to.iter().map(|_| ExtraRequirement { requirement: MAY_READ, cause: "Changing `to`" }).collect()
    }
}

pub static UPDATE_DRAFT: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "draft.update",
        title: "Edit a draft",
        description: "Changes the given fields. Editing cancels a scheduled automatic send, so the draft then waits for approval.",
        requirement: MAY_WRITE,
        effect: Effect::Destructive,
    };
    Operation::new(spec, update).route(Route::ok("PATCH /v1/drafts/{draftId}")).full_result_needs(MAY_READ, &GET_DRAFT)
});

async fn update(account: AccountHandle, changes: Changes) -> Result<Draft> {
    let agent = agent_for(&account, None, Some(changes.draft_id), &Content::default()).await?;
    if changes.to.is_some() && !GET_DRAFT.allows(&agent, Some(agent.id())).await? {
        return Err(ErrorCode::PolicyDenied
            .with_message("Changing `to` could redirect a draft that a policy does not let this caller read."));
    }
    let mut transaction = agent.begin().await?;
    let Draft { id, message: current, .. } =
        draft::select(&account, changes.draft_id).for_no_key_update(&mut transaction).one_or_not_found("draft").await?;
    let content = Content {
        to: changes.to.or(Some(current.to)),
        subject: changes.subject.or(current.subject),
        body: changes.body.or(Some(current.body)),
        conversation_id: current.conversation_id,
        inbox_id: current.inbox_id.filter(|_| current.conversation_id.is_none()),
    };
    let message = content.complete(&agent, &mut transaction).await?;
    // Clearing `send_at` cancels the automatic send. Otherwise a key that may only write drafts could choose what is
    // sent.
    let draft = agent
        .sql(
            "UPDATE drafts SET recipient = $4, subject = $5, body = $6, send_at = NULL, updated_at = $7
              WHERE organization_id = $1 AND agent_id = $2 AND id = $3 RETURNING *",
        )
        .bind(id)
        .bind(message.to)
        .bind(message.subject)
        .bind(message.body)
        .bind(Time::now())
        .within(&mut transaction)
        .one_or_not_found("draft")
        .await?;
    agent.commit(transaction, id).await?;
    Ok(draft)
}

pub static DELETE_DRAFT: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "draft.delete",
        title: "Delete a draft",
        description: "Deletes a draft, and cancels its automatic send if one was scheduled.",
        requirement: MAY_WRITE,
        effect: Effect::Destructive,
    };
    Operation::new(spec, delete).route(Route::no_content("DELETE /v1/drafts/{draftId}"))
});

async fn delete(account: AccountHandle, params: DraftParams) -> Result<Deleted> {
    let query = account.sql("DELETE FROM drafts WHERE organization_id = $1 AND id = $2").bind(params.draft_id);
    Deleted::by(query, &account, "draft", params.draft_id).await
}
