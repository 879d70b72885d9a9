use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::spelling;
use crate::catalog;
use crate::primitives::error::Result;
use crate::rest::compat::exchange::Exchange;

#[derive(Deserialize, JsonSchema)]
pub struct Filter {
    cursor: Option<String>,
    limit: Option<i64>,
    /// Only this agent's conversations. The id may be in native or UUID form.
    agent_id: Option<String>,
    /// Only conversations that have all these whole words.
    query: Option<String>,
    /// Only conversations with a message from this time on.
    since: Option<String>,
}

pub async fn list(exchange: Exchange, Filter { cursor, limit, agent_id, query, since }: Filter) -> Result<Value> {
    let agent_id = agent_id.map(|input| spelling::agent_id("agent_id", &input)).transpose()?;
    let arguments = json!({ "cursor": cursor, "limit": limit, "agentId": agent_id, "query": query, "since": since });
    Ok(spelling::of_reply(Value::Array(exchange.list(&catalog::LIST_CONVERSATIONS, arguments).await?)))
}
