//! Webhook events. Emitting an event queues a delivery for each subscribed webhook, in the same transaction as the
//! change that caused the event.

use serde::Serialize;
use serde_json::{Value, json};

use crate::primitives::error::Result;
use crate::primitives::id::{AgentId, DeliveryId, Id, WebhookId, WorkspaceId};
use crate::primitives::string_enum::string_enum;
use crate::primitives::time::Time;
use crate::services::jobs::{JobKind, NewJob};
use crate::store::{Json, Tenant, Transaction};

string_enum! {
    pub enum EventKind {
        MessageReceived = "message.received",
        MessageSent = "message.sent",
        MessageDrafted = "message.drafted",
        MessageFailed = "message.failed",
        ContactCreated = "contact.created",
        ContactUpdated = "contact.updated",
        AgentUpdated = "agent.updated",
        RunCompleted = "run.completed",
        RunFailed = "run.failed",
        KeyCreated = "key.created",
        KeyRotated = "key.rotated",
        KeyRevoked = "key.revoked",
        KeyExpiring = "key.expiring",
        KeySpendThreshold = "key.spend_threshold",
    }
}

pub struct Event {
    kind: EventKind,
    data: Value,
    agent_id: Option<AgentId>,
    workspace_id: Option<WorkspaceId>,
}

impl Event {
    pub fn new(kind: EventKind, data: &impl Serialize) -> Self {
        Self { kind, data: json!(data), agent_id: None, workspace_id: None }
    }

    /// Only a subscriber who can see this agent gets the event.
    pub fn about_agent(self, agent_id: impl Into<Option<AgentId>>) -> Self {
        Self { agent_id: agent_id.into(), ..self }
    }

    /// Only a subscriber who can see this workspace gets the event.
    pub fn in_workspace(self, workspace_id: WorkspaceId) -> Self {
        Self { workspace_id: Some(workspace_id), ..self }
    }

    pub async fn emit(self, tenant: Tenant<'_>, transaction: &mut Transaction) -> Result<()> {
        let query = tenant.sql("SELECT id, events FROM webhooks WHERE organization_id = $1");
        let webhooks: Vec<(WebhookId, Json<Vec<EventKind>>)> = query.for_key_share(transaction).all().await?;
        let now = Time::now();
        for (webhook_id, _) in webhooks.into_iter().filter(|(_, events)| events.0.contains(&self.kind)) {
            let id = DeliveryId::generate();
            tenant
                .sql("INSERT INTO deliveries (organization_id, id, webhook_id, agent_id, workspace_id, event, payload, status, created_at, updated_at)
                      VALUES ($1, $2, $3, $4, COALESCE($5, (SELECT workspace_id FROM agents WHERE id = $4)), $6, $7, 'pending', $8, $8)")
                .bind(id)
                .bind(webhook_id)
                .bind(self.agent_id)
                .bind(self.workspace_id)
                .bind(self.kind)
                .bind(json!({ "event": self.kind, "timestamp": now, "data": self.data }).to_string())
                .bind(now)
                .execute(transaction)
                .await?;
            NewJob::now(JobKind::Deliver, id).enqueue(tenant, transaction, None).await?;
        }
        Ok(())
    }
}
