use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::auth::{AccountHandle, Effect, Input, OperationSpec, Requirement, Scope};
use crate::primitives::actor::Actor;
use crate::primitives::id::{DeliveryId, WebhookId};
use crate::primitives::string_enum::{StringEnum, string_enum};
use crate::primitives::time::Time;
use crate::services::events::EventKind;
use crate::store::pagination::Listed;
use crate::store::{Json, Query};

#[derive(Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
pub struct Webhook {
    pub id: WebhookId,
    pub url: String,
    pub events: Json<Vec<EventKind>>,
    #[serde(skip)]
    pub sealed_secret: String,
    /// Who made or last changed it. It gets only what they may read at the time.
    pub subscriber: Actor,
    created_at: Time,
    updated_at: Time,
}

impl Listed for Webhook {
    type Id = WebhookId;

    fn id(&self) -> WebhookId {
        self.id
    }
}

string_enum! {
    pub enum DeliveryStatus {
        Pending = "pending",
        Delivered = "delivered",
        Failed = "failed",
        /// The subscriber may no longer read it.
        Skipped = "skipped",
    }
}

/// Without its payload, which may hold message text.
#[derive(Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
pub struct Delivery {
    /// Sent as `webhook-id`.
    id: DeliveryId,
    event: EventKind,
    status: DeliveryStatus,
    attempts: i64,
    /// What the receiver answered last.
    response_status: Option<i64>,
    error: Option<String>,
    created_at: Time,
    updated_at: Time,
}

impl Listed for Delivery {
    type Id = DeliveryId;

    fn id(&self) -> DeliveryId {
        self.id
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct WebhookParams {
    /// The webhook's id.
    pub webhook_id: WebhookId,
}

impl Input<AccountHandle> for WebhookParams {}

/// A caller that is limited to some workspaces sees only the webhooks that it subscribed.
pub fn select(account: &AccountHandle) -> Query<'_> {
    account.sql("SELECT * FROM webhooks WHERE organization_id = $1")
}

/// The read that receiving an event amounts to.
pub fn read_spec(event: EventKind) -> OperationSpec {
    let (action, scope) = match event.as_str().split('.').next() {
        Some("message") => ("message.read", Scope::ReadMessages),
        Some("run") => ("run.read", Scope::ReadMessages),
        Some("contact") => ("contact.read", Scope::ReadContacts),
        Some("agent") => ("agent.read", Scope::ReadAgents),
        _ => ("api_key.read", Scope::ReadApiKeys),
    };
    OperationSpec {
        action,
        title: "Receive an event",
        description: "",
        requirement: Requirement::Scope(scope),
        effect: Effect::Read,
    }
}
