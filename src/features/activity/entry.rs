use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::auth::AgentHandle;
use crate::primitives::actor::Actor;
use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::id::{ActivityId, AgentId, ConversationId, DraftId, Id, MessageId, RunId};
use crate::primitives::string_enum::string_enum;
use crate::primitives::time::Time;
use crate::providers::Usage;
use crate::store::pagination::Listed;
use crate::store::{Json, Transaction};

string_enum! {
    pub enum ActivityType {
        AgentCreated = "agent.created",
        AgentUpdated = "agent.updated",
        RunCompleted = "run.completed",
        RunFailed = "run.failed",
        MessageReceived = "message.received",
        MessageDrafted = "message.drafted",
        MessageSent = "message.sent",
        MessageFailed = "message.failed",
    }
}

#[derive(Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
pub struct Activity {
    id: ActivityId,
    agent_id: AgentId,
    #[serde(rename = "type")]
    kind: ActivityType,
    actor: Actor,
    #[serde(flatten)]
    details: Json<Details>,
    created_at: Time,
}

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Details {
    /// The fields that changed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fields: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub run_id: Option<RunId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub conversation_id: Option<ConversationId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message_id: Option<MessageId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub draft_id: Option<DraftId>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub credits_used: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(extend("x-detail" = true))]
    pub usage: Option<Usage>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<ErrorCode>,
}

impl Listed for Activity {
    type Id = ActivityId;

    fn id(&self) -> ActivityId {
        self.id
    }
}

pub async fn record(
    agent: &AgentHandle,
    transaction: &mut Transaction,
    kind: ActivityType,
    details: Details,
) -> Result<()> {
    insert(agent, transaction, kind, details, None::<()>).await
}

/// Records a configuration change. The earlier configuration is stored too, for [`config_before`].
pub async fn record_change(
    agent: &AgentHandle,
    transaction: &mut Transaction,
    fields: Vec<String>,
    earlier: &impl Serialize,
) -> Result<()> {
    let details = Details { fields: Some(fields), ..Details::default() };
    insert(agent, transaction, ActivityType::AgentUpdated, details, Some(earlier)).await
}

async fn insert(
    agent: &AgentHandle,
    transaction: &mut Transaction,
    kind: ActivityType,
    details: Details,
    earlier: Option<impl Serialize>,
) -> Result<()> {
    agent
        .sql(
            "INSERT INTO activity (organization_id, agent_id, id, kind, actor, details, earlier_config, created_at)
              VALUES ($1, $2, $3, $4, $5, $6, $7, $8)",
        )
        .bind(ActivityId::generate())
        .bind(kind)
        .bind(agent.caller().actor())
        .bind(Json(details))
        .bind(earlier.map(Json))
        .bind(Time::now())
        .execute(transaction)
        .await?;
    Ok(())
}

/// Returns the configuration from before the change `id`, or from before the latest change if `id` is `None`.
pub async fn config_before<T: DeserializeOwned + Send>(agent: &AgentHandle, id: Option<ActivityId>) -> Result<T> {
    let query = agent.sql("SELECT earlier_config FROM activity WHERE organization_id = $1 AND agent_id = $2 AND earlier_config IS NOT NULL");
    let (Json(config),) =
        query.and("id =", id).push(" ORDER BY id DESC LIMIT 1").one_or_not_found("change of configuration").await?;
    Ok(config)
}
