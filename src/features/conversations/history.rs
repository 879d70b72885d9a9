//! Builds the conversation history that is sent to a model.

use crate::auth::AgentHandle;
use crate::primitives::error::Result;
use crate::primitives::id::{ConversationId, RunId};
use crate::primitives::limits::{HISTORY_CHARS, HISTORY_MESSAGES, TEXT_CHARS};
use crate::providers::{ChatMessage, ChatRole};

/// Returns the latest messages that fit the history limits, oldest first, ending with the message that started the run.
pub async fn history(agent: &AgentHandle, conversation: ConversationId, run: RunId) -> Result<Vec<ChatMessage>> {
    let newest_first: Vec<(ChatRole, Option<String>, String)> = agent
        .sql(format!(
            "SELECT role, subject, SUBSTR(body, 1, {TEXT_CHARS}) FROM messages
             WHERE organization_id = $1 AND agent_id = $2 AND conversation_id = $3 AND COALESCE(status, '') <> 'failed'
               AND id <= (SELECT MIN(id) FROM messages WHERE conversation_id = $3 AND run_id = $4)
             ORDER BY id DESC LIMIT {HISTORY_MESSAGES}"
        ))
        .bind(conversation)
        .bind(run)
        .all()
        .await?;
    let to_message = |(role, subject, body): (ChatRole, Option<String>, String)| {
        let content = match subject.filter(|_| role == ChatRole::User) {
            Some(subject) => format!("Subject: {subject}\n\n{body}"),
            // Providers reject an empty message, and an email may contain only an attachment.
            None if body.trim().is_empty() => "(no text)".to_owned(),
            None => body,
        };
        ChatMessage { role, content }
    };
    let mut characters = 0;
    let fits = |message: &ChatMessage| {
        characters += message.content.chars().count();
        characters <= HISTORY_CHARS
    };
    let mut messages: Vec<ChatMessage> = newest_first.into_iter().map(to_message).take_while(fits).collect();
    messages.reverse();
    // Providers require the first message to have the `user` role, but the agent may have started the thread.
    if messages.first().is_some_and(|first| first.role == ChatRole::Assistant) {
        let content = "(The conversation so far follows.)".to_owned();
        messages.insert(0, ChatMessage { role: ChatRole::User, content });
    }
    Ok(messages)
}
