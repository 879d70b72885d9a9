//! Storing an inbound message, and deciding whether the agent answers it.

use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::auth::{AccountHandle, AgentHandle, Effect, Input, OperationSpec, Requirement};
use crate::features::activity::{self, ActivityType, Details};
use crate::features::conversations::{self, Attachment, Envelope, Message, NewMessage};
use crate::features::inboxes::Keyword;
use crate::features::inboxes::{self, Inbox};
use crate::features::{contacts, runs};
use crate::operation::Operation;
use crate::primitives::actor::Actor;
use crate::primitives::address::{self, Channel};
use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::id::{AgentId, ConversationId, Id, MessageId, RunId};
use crate::primitives::limits::{ANSWERS_PER_INBOX, ANSWERS_PER_SENDER, EVENT_TEXT_BYTES};
use crate::primitives::string_enum::string_enum;
use crate::primitives::time::{DAY, Time};
use crate::providers::ChatRole;
use crate::services::events::{Event, EventKind};
use crate::services::notifications::{Notice, NotificationKind};
use crate::store::Transaction;
use crate::store::pagination::Listed;

const STOP_WORDS: [&str; 8] = ["stop", "stopall", "unsubscribe", "cancel", "end", "quit", "revoke", "optout"];

const RECEIVE: OperationSpec = OperationSpec {
    action: "message.receive",
    title: "Deliver an email or SMS",
    description: "Takes a raw RFC 5322 message for an email inbox, or Twilio's webhook for an SMS inbox. A duplicate is stored only once.",
    requirement: Requirement::Inbox,
    effect: Effect::Write,
};

/// A parsed inbound email or SMS.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct InboundMessage {
    pub from: String,
    pub from_name: Option<String>,
    pub reply_to: Option<String>,
    pub subject: Option<String>,
    pub body: String,
    pub attachments: Vec<Attachment>,
    /// The Message-IDs of the emails that this message replies to.
    pub references: Vec<String>,
    pub external_id: Option<String>,
    pub fingerprint: String,
    pub is_automatic: bool,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Delivery {
    agent_id: AgentId,
    message: InboundMessage,
}

impl Input<AccountHandle> for Delivery {}

string_enum! {
    enum Outcome {
        Received = "received",
        /// The message was already stored.
        Duplicate = "duplicate",
        /// The inbox's rules blocked the message. This is not an error, because an error would make the mail server
        /// retry.
        Blocked = "blocked",
    }
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Receipt {
    status: Outcome,
    /// The message's id.
    id: Option<MessageId>,
    conversation_id: Option<ConversationId>,
}

/// The route is defined separately, in `rest::inbound`, because the request body is not JSON.
pub static RECEIVE_MESSAGE: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| Operation::new(RECEIVE, receive));

async fn receive(account: AccountHandle, Delivery { agent_id, message: mut inbound }: Delivery) -> Result<Receipt> {
    let Actor::Inbox(inbox_id) = account.caller().actor() else { return Err(Error::not_found("inbox")) };
    let agent = account.agent(agent_id).await?;
    let cannot_run = match runs::provider(&agent).await {
        Err(error) if matches!(error.code, ErrorCode::Conflict | ErrorCode::Forbidden) => Some(error.to_string()),
        other => other.map(|_| None)?,
    };

    let mut transaction = agent.begin().await?;
    // Locking the inbox row serializes deliveries to the inbox, so the checks below cannot race.
    let inbox: Inbox = inboxes::select_of(&agent)
        .and("id =", Some(inbox_id))
        .for_no_key_update(&mut transaction)
        .one_or_not_found("inbox")
        .await?;
    let earlier = agent.sql("SELECT id, conversation_id FROM messages WHERE inbox_id = $3 AND fingerprint = $4 AND organization_id = $1 AND agent_id = $2");
    if let Some((id, conversation_id)) =
        earlier.bind(inbox.id).bind(&inbound.fingerprint).within(&mut transaction).optional().await?
    {
        return Ok(Receipt { status: Outcome::Duplicate, id: Some(id), conversation_id: Some(conversation_id) });
    }

    let is_opting_out =
        inbox.channel == Channel::Sms && apply_keywords(&agent, &mut transaction, &inbox, &mut inbound).await?;
    if !is_opting_out && !inboxes::permits(&agent, &mut transaction, &inbox, &inbound.from).await? {
        let notice = Notice::new(NotificationKind::MessageBlocked, inbox.id, "An inbox's rules blocked a message.");
        agent.notify(&mut transaction, notice.about_agent(agent_id)).await?;
        agent.commit(transaction, inbox.id).await?;
        return Ok(Receipt { status: Outcome::Blocked, id: None, conversation_id: None });
    }

    inbound.is_automatic |= inbound.from == inbox.address;
    let skip_reason = if cannot_run.is_some() {
        cannot_run
    } else {
        answer_limit_reached(&agent, &mut transaction, &inbox, &inbound.from).await?
    };
    if let Some(skip_reason) = skip_reason.as_ref().filter(|_| !inbound.is_automatic) {
        let notice = Notice::new(
            NotificationKind::MessageUnanswered,
            inbox.id,
            format!("A message waits for a person. {skip_reason}"),
        );
        agent.notify(&mut transaction, notice.about_agent(agent_id)).await?;
    }
    let will_answer = skip_reason.is_none() && !inbound.is_automatic;
    let message = store(&agent, &mut transaction, &inbox, &inbound, will_answer.then(RunId::generate)).await?;
    if !inbound.is_automatic {
        contacts::save_sender_as_contact(&account, &mut transaction, agent_id, &inbound.from, inbound.from_name)
            .await?;
    }
    agent.commit(transaction, message.id).await?;
    Ok(Receipt { status: Outcome::Received, id: Some(message.id), conversation_id: Some(message.conversation_id) })
}

/// Normalizes the sender's phone number and handles the STOP and START keywords, which the agent does not answer.
/// Returns true if the message is a new opt-out.
async fn apply_keywords(
    agent: &AgentHandle,
    transaction: &mut Transaction,
    inbox: &Inbox,
    inbound: &mut InboundMessage,
) -> Result<bool> {
    match address::phone(&inbound.from, inbox.region(&agent.services().settings)) {
        Ok(number) => inbound.from = number,
        // An alphanumeric sender id, such as a bank's name, cannot receive replies.
        Err(_) => inbound.is_automatic = true,
    }
    let word = inbound.body.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "");
    let keyword = match word.as_str() {
        "start" | "unstop" => Keyword::Start,
        "yes" => Keyword::Yes,
        word if STOP_WORDS.contains(&word) => Keyword::Stop,
        _ => return Ok(false),
    };
    // A keyword counts only if it changes the opt-out state, so an ordinary "Yes" still reaches the agent.
    let has_changed = inboxes::apply_keyword(agent, transaction, inbox, &inbound.from, keyword).await?;
    inbound.is_automatic |= has_changed;
    Ok(keyword == Keyword::Stop && has_changed)
}

/// Returns an explanation if the sender or the inbox has reached its limit of answers in 24 hours. The limits exist
/// because anyone can send a message, and each answer costs credits.
async fn answer_limit_reached(
    agent: &AgentHandle,
    transaction: &mut Transaction,
    inbox: &Inbox,
    sender: &str,
) -> Result<Option<String>> {
    let (by_all, by_sender): (i64, i64) = agent
        .sql("SELECT COUNT(*), COUNT(CASE WHEN sender = $5 THEN 1 END) FROM messages
              WHERE inbox_id = $3 AND created_at > $4 AND role = 'user' AND run_id IS NOT NULL AND organization_id = $1 AND agent_id = $2")
        .bind(inbox.id)
        .bind(Time::now() - DAY)
        .bind(sender)
        .within(transaction)
        .one_or_not_found("inbox")
        .await?;
    Ok(match (by_sender >= ANSWERS_PER_SENDER, by_all >= ANSWERS_PER_INBOX) {
        (true, _) => Some(format!("In 24 hours, its sender has had {ANSWERS_PER_SENDER} answers, which is the limit.")),
        (_, true) => Some(format!("In 24 hours, the inbox has given {ANSWERS_PER_INBOX} answers, which is the limit.")),
        _ => None,
    })
}

async fn store(
    agent: &AgentHandle,
    transaction: &mut Transaction,
    inbox: &Inbox,
    inbound: &InboundMessage,
    run_id: Option<RunId>,
) -> Result<Message> {
    let (id, subject) = (MessageId::generate(), inbound.subject.as_deref());
    let conversation_id = match thread_of(agent, transaction, inbox, inbound).await? {
        Some(id) => id,
        None => {
            conversations::start(
                agent,
                transaction,
                Some((inbox.id, inbound.reply_to.as_ref().unwrap_or(&inbound.from), subject)),
            )
            .await?
        }
    };
    let envelope = Envelope {
        inbox_id: inbox.id,
        from: &inbound.from,
        to: &inbox.address,
        subject,
        attachments: &inbound.attachments,
        is_automatic: inbound.is_automatic,
        external_id: inbound.external_id.as_deref(),
        fingerprint: Some(&inbound.fingerprint),
    };
    conversations::append(
        agent,
        transaction,
        NewMessage { id, conversation_id, run_id, role: ChatRole::User, body: &inbound.body, envelope: Some(envelope) },
    )
    .await?;
    if let Some(run_id) = run_id {
        runs::queue_answer(agent, transaction, run_id, conversation_id).await?;
    }
    let details = Details { message_id: Some(id), conversation_id: Some(conversation_id), ..Details::default() };
    activity::record(agent, transaction, ActivityType::MessageReceived, details).await?;
    let mut message: Message =
        conversations::select_without_body(agent, id).within(transaction).one_or_not_found("message").await?;
    // A little more than an event holds, so that a longer body is marked as truncated.
    inbound.body[..inbound.body.ceil_char_boundary(EVENT_TEXT_BYTES + 1)].clone_into(&mut message.body);
    if message.body.len() > EVENT_TEXT_BYTES {
        message.shorten(EVENT_TEXT_BYTES);
    }
    agent.emit(transaction, Event::new(EventKind::MessageReceived, &message).about_agent(agent.id())).await?;
    Ok(message)
}

/// Finds the conversation that the message continues. The sender must be that conversation's correspondent, because
/// Message-IDs are not secret.
async fn thread_of(
    agent: &AgentHandle,
    transaction: &mut Transaction,
    inbox: &Inbox,
    inbound: &InboundMessage,
) -> Result<Option<ConversationId>> {
    if inbox.channel == Channel::Sms {
        return conversations::text_thread(agent, transaction, inbox.id, &inbound.from).await;
    }
    let query = agent.sql(
        "SELECT conversation_id FROM messages WHERE organization_id = $1 AND agent_id = $2 AND inbox_id = $3
         AND (SELECT counterpart FROM conversations WHERE id = conversation_id) = $4 AND external_id IN ",
    );
    let threads: Vec<(ConversationId,)> =
        query.bind(inbox.id).bind(&inbound.from).push_list(&inbound.references).within(transaction).all().await?;
    Ok(threads.into_iter().map(|(id,)| id).max())
}
