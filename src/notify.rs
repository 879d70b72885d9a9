//! Adding to an organization's feed of things that need an admin's attention.

use std::fmt::Display;

use crate::error::Result;
use crate::id::{AgentId, Id, NotificationId};
use crate::store::Transaction;
use crate::tenant::Tenant;
use crate::time::Time;
use crate::word::words;

words! {
    pub enum NotificationKind {
        RotatedItself = "key.rotated_itself",
        RevokedItself = "key.revoked_itself",
        SpendThreshold = "key.spend_threshold",
    }
}

pub struct Notice {
    kind: NotificationKind,
    subject_id: String,
    agent_id: Option<AgentId>,
    message: String,
}

impl Notice {
    pub fn new(kind: NotificationKind, subject: impl Display, message: String) -> Self {
        Self { kind, subject_id: subject.to_string(), agent_id: None, message }
    }

    /// Shows the notice only to callers who can see this agent.
    pub fn about_agent(self, agent_id: Option<AgentId>) -> Self {
        Self { agent_id, ..self }
    }

    pub async fn post(self, tenant: Tenant<'_>, transaction: &mut Transaction) -> Result<()> {
        tenant
            .sql(
                "INSERT INTO notifications (organization_id, id, agent_id, kind, subject_id, message, created_at)
                  VALUES ($1, $2, $3, $4, $5, $6, $7)",
            )
            .bind(NotificationId::generate())
            .bind(self.agent_id)
            .bind(self.kind)
            .bind(self.subject_id)
            .bind(self.message)
            .bind(Time::now())
            .run(transaction)
            .await?;
        Ok(())
    }
}
