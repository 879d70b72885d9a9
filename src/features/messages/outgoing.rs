//! Outgoing messages: filling in the fields that a request omitted, and queueing the message.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::auth::AgentHandle;
use crate::features::conversations::{self, Conversation, Envelope, Message, NewMessage};
use crate::features::inboxes::{self, Inbox};
use crate::features::integrations::{self, Integration};
use crate::primitives::address::{self, Channel};
use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::id::{ConversationId, InboxId, MessageId, RunId};
use crate::primitives::limits::{SMS_CHARS, SUBJECT_CHARS, TEXT_CHARS};
use crate::primitives::text::non_blank;
use crate::providers::ChatRole;
use crate::services::credits::Estimate;
use crate::services::jobs::{JobKind, NewJob};
use crate::store::Transaction;

/// A message as a request describes it.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Content {
    /// One email address or phone number; by default the correspondent.
    #[schemars(length(min = 1, max = 320))]
    pub to: Option<String>,
    /// For email. In a conversation, "Re: " and its subject by default.
    #[schemars(length(max = SUBJECT_CHARS))]
    pub subject: Option<String>,
    /// Plain text.
    #[schemars(length(min = 1, max = TEXT_CHARS))]
    pub body: Option<String>,
    /// The conversation to reply in.
    pub conversation_id: Option<ConversationId>,
    /// The inbox to send from; by default the agent's first that suits `to`.
    pub inbox_id: Option<InboxId>,
}

/// A validated message, with its defaults filled in.
#[derive(Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
pub struct Outgoing {
    #[sqlx(rename = "recipient")]
    pub to: String,
    pub subject: Option<String>,
    pub body: String,
    pub conversation_id: Option<ConversationId>,
    /// If null, the inbox is chosen when the message is sent.
    pub inbox_id: Option<InboxId>,
}

impl Content {
    pub async fn complete(self, agent: &AgentHandle, transaction: &mut Transaction) -> Result<Outgoing> {
        let body = self.body.ok_or_else(|| Error::invalid("body", "is required"))?;
        if self.subject.as_deref().is_some_and(|subject| subject.trim().contains(['\r', '\n'])) {
            return Err(Error::invalid("subject", "must not contain a line break"));
        }
        let thread: Option<Conversation> = match self.conversation_id {
            Some(id) => Some(
                conversations::select_conversation(agent, id)
                    .within(transaction)
                    .one_or_not_found("conversation")
                    .await?,
            ),
            None => None,
        };
        let (thread_inbox, counterpart, thread_subject) = match thread {
            Some(Conversation { channel: Channel::Chat, .. }) => {
                return Err(Error::invalid("conversationId", "is a chat, which has no address to send to"));
            }
            Some(thread) => (thread.inbox_id, thread.counterpart, thread.subject),
            None => (None, None, None),
        };
        if thread_inbox.zip(self.inbox_id).is_some_and(|(thread, asked_for)| thread != asked_for) {
            return Err(Error::invalid("inboxId", "is not the inbox of this conversation"));
        }
        let inbox_id = thread_inbox.or(self.inbox_id);

        let input = self.to.or(counterpart.clone()).ok_or_else(|| Error::invalid("to", "is required"))?;
        let inbox = choose_inbox(agent, transaction, inbox_id, Channel::of_address(&input)).await?;
        if self.inbox_id.is_some() && inbox.is_none() {
            return Err(Error::not_found("inbox for this kind of address (`inboxId`)"));
        }
        let settings = &agent.services().settings;
        let region = inbox.map_or(settings.phone_region, |inbox| inbox.region(settings));
        let to = address::email_or_phone(&input, region).map_err(|problem| Error::invalid("to", problem))?;
        // Reject any other recipient. Their reply would join this thread, and the agent would answer them using the
        // whole history.
        if counterpart.is_some_and(|counterpart| counterpart != to) {
            return Err(Error::invalid(
                "to",
                "is not the correspondent of this conversation. Omit either `to` or `conversationId`",
            ));
        }
        let subject = self.subject.and_then(non_blank).or(thread_subject.map(|subject| reply_subject(&subject)));
        Ok(Outgoing {
            subject: subject.filter(|_| Channel::of_address(&to) == Channel::Email),
            to,
            body,
            conversation_id: self.conversation_id,
            inbox_id,
        })
    }
}

pub fn reply_subject(subject: &str) -> String {
    let is_reply = subject.get(..3).is_some_and(|start| start.eq_ignore_ascii_case("re:"));
    if is_reply { subject.to_owned() } else { format!("Re: {subject}") }
}

/// Returns the inbox `id` if given, or else the agent's oldest inbox on the channel, preferring inboxes that can send.
async fn choose_inbox(
    agent: &AgentHandle,
    transaction: &mut Transaction,
    id: Option<InboxId>,
    channel: Channel,
) -> Result<Option<Inbox>> {
    let query = inboxes::select_of(agent).and("channel =", Some(channel)).and("id =", id);
    query.push(" ORDER BY integration_id IS NULL, id LIMIT 1").within(transaction).optional().await
}

/// Returns the inbox and the integration to send through. Fails if either is missing or the inbox's rules block `to`.
pub async fn route(
    agent: &AgentHandle,
    transaction: &mut Transaction,
    inbox_id: Option<InboxId>,
    to: &str,
) -> Result<(Inbox, Integration)> {
    let channel = Channel::of_address(to);
    let inbox = choose_inbox(agent, transaction, inbox_id, channel).await?;
    let inbox = inbox.ok_or_else(|| {
        ErrorCode::Conflict
            .with_message(format!("The agent has no {channel} inbox to send this from. Make one at POST /v1/inboxes."))
    })?;
    let integration = integrations::of_inbox(agent, inbox.id).within(transaction).optional().await?;
    let integration = integration.ok_or_else(|| {
        ErrorCode::Conflict.with_message("The inbox has nothing to send through. Set its `integrationId`.")
    })?;
    if !inboxes::permits(agent, transaction, &inbox, to).await? {
        return Err(
            ErrorCode::Forbidden.with_message("The inbox's rules block this recipient, or they have sent STOP.")
        );
    }
    Ok((inbox, integration))
}

impl Outgoing {
    /// Reserves credits for the message, stores it and queues a job to send it.
    pub async fn queue(
        &self,
        agent: &AgentHandle,
        mut transaction: Transaction,
        id: MessageId,
        run_id: Option<RunId>,
        is_automatic: bool,
    ) -> Result<(Transaction, Message)> {
        let (inbox, integration) = route(agent, &mut transaction, self.inbox_id, &self.to).await?;
        if inbox.channel == Channel::Sms && self.body.chars().count() > SMS_CHARS {
            return Err(Error::invalid("body", format!("must be at most {SMS_CHARS} characters for SMS")));
        }
        let price = Estimate::flat(integration.price.credits_per_call);
        let (mut transaction, _) = agent.credits().reserve(transaction, id, price).await?;
        let message = self.store(agent, &mut transaction, &inbox, id, run_id, is_automatic).await?;
        agent.enqueue(&mut transaction, NewJob::now(JobKind::SendMessage, id).to(integration.id)).await?;
        Ok((transaction, message))
    }

    async fn store(
        &self,
        agent: &AgentHandle,
        transaction: &mut Transaction,
        inbox: &Inbox,
        id: MessageId,
        run_id: Option<RunId>,
        is_automatic: bool,
    ) -> Result<Message> {
        let is_text = inbox.channel == Channel::Sms;
        let existing = match self.conversation_id {
            None if is_text => conversations::text_thread(agent, transaction, inbox.id, &self.to).await?,
            given => given,
        };
        let subject = self.subject.as_deref();
        let conversation_id = match existing {
            Some(id) => id,
            None => conversations::start(agent, transaction, Some((inbox.id, &self.to, subject))).await?,
        };
        // The Message-ID is chosen here, so that an email resent after a crash can be recognized as a duplicate.
        let message_id = inbox.address.split_once('@').map(|(_, domain)| format!("{id}@{domain}"));
        let envelope = Envelope {
            inbox_id: inbox.id,
            from: &inbox.address,
            to: &self.to,
            subject,
            attachments: &[],
            is_automatic,
            external_id: message_id.as_deref(),
            fingerprint: None,
        };
        let message = NewMessage {
            id,
            conversation_id,
            run_id,
            role: ChatRole::Assistant,
            body: &self.body,
            envelope: Some(envelope),
        };
        conversations::append(agent, transaction, message).await?;
        if !is_automatic {
            // A manual reply cancels the conversation's scheduled drafts, so the correspondent is not answered twice.
            let query = agent.sql("UPDATE drafts SET send_at = NULL WHERE organization_id = $1 AND agent_id = $2 AND conversation_id = $3");
            query.bind(conversation_id).execute(transaction).await?;
        }
        conversations::select_message(agent, id).within(transaction).one_or_not_found("message").await
    }
}
