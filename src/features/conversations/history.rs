//! A conversation as a model is shown it.

use crate::auth::AgentHandle;
use crate::primitives::error::Result;
use crate::primitives::id::{ConversationId, RunId};
use crate::primitives::limits::{HISTORY_CHARS, HISTORY_MESSAGES, TEXT_CHARS};
use crate::providers::{ChatMessage, ChatRole};

/// The latest turns up to the message that started the run `last`, oldest first, within the limits on history.
pub async fn history(agent: &AgentHandle, conversation: ConversationId, last: RunId) -> Result<Vec<ChatMessage>> {
    let newest_first: Vec<(ChatRole, Option<String>, String)> = agent
        .sql(format!(
            "SELECT role, subject, SUBSTR(body, 1, {TEXT_CHARS}) FROM messages
             WHERE organization_id = $1 AND agent_id = $2 AND conversation_id = $3 AND COALESCE(status, '') <> 'failed'
               AND id <= (SELECT MIN(id) FROM messages WHERE conversation_id = $3 AND run_id = $4)
             ORDER BY id DESC LIMIT {HISTORY_MESSAGES}"
        ))
        .bind(conversation)
        .bind(last)
        .all()
        .await?;
    let turn = |(role, subject, body): (ChatRole, Option<String>, String)| {
        let content = match subject.filter(|_| role == ChatRole::User) {
            Some(subject) => format!("Subject: {subject}\n\n{body}"),
            // Providers refuse an empty turn, and a mail may be only an attachment.
            None if body.trim().is_empty() => "(no text)".to_owned(),
            None => body,
        };
        ChatMessage { role, content }
    };
    let mut characters = 0;
    let fits = |turn: &ChatMessage| {
        characters += turn.content.chars().count();
        characters <= HISTORY_CHARS
    };
    let mut turns: Vec<ChatMessage> = newest_first.into_iter().map(turn).take_while(fits).collect();
    turns.reverse();
    // Providers want the other side to speak first, but the agent may have started the thread.
    if turns.first().is_some_and(|first| first.role == ChatRole::Assistant) {
        turns.insert(0, ChatMessage { role: ChatRole::User, content: "(The conversation so far follows.)".to_owned() });
    }
    Ok(turns)
}
