use std::any::TypeId;
use std::ops::Deref;
use std::sync::Arc;

use super::{Admitted, Handle, Pass};
use crate::credits::Credits;
use crate::error::{Error, Result};
use crate::id::AgentId;
use crate::idempotency::Idempotency;
use crate::store::{Query, Record};

/// Reaches one agent of one organization. No method takes another's id or hands out the database.
#[derive(Clone)]
pub struct AgentHandle {
    admitted: Admitted,
    agent_id: AgentId,
}

impl Handle for AgentHandle {
    const IS_FOR_ONE_AGENT: bool = true;

    fn grant(pass: Pass) -> Result<Self> {
        let agent_id = pass.agent_id.ok_or_else(|| Error::internal("an agent operation has no agent"))?;
        Ok(Self { admitted: Admitted::new(pass)?, agent_id })
    }
}

impl Deref for AgentHandle {
    type Target = Admitted;

    fn deref(&self) -> &Admitted {
        &self.admitted
    }
}

impl AgentHandle {
    pub(super) fn narrowed(admitted: Admitted, agent_id: AgentId) -> Self {
        Self { admitted, agent_id }
    }

    pub fn id(&self) -> AgentId {
        self.agent_id
    }

    /// A statement whose `$1` is the organization and whose `$2` is the agent. It must use both.
    pub fn sql(&self, text: impl Into<String>) -> Query<'_> {
        self.tenant().sql(text).bind(self.agent_id)
    }

    /// The agent's own row, from memory if nothing has changed since it was read.
    pub async fn row<T: Record + Sync + 'static>(&self) -> Result<Arc<T>> {
        let load = async {
            let row: Option<T> =
                self.sql("SELECT * FROM agents WHERE organization_id = $1 AND id = $2").optional().await?;
            Ok(row.map(|row| Arc::new(row) as _))
        };
        let rows = &self.call.gate().agent_rows;
        let row = rows.get_or_load(self.epoch, (self.agent_id, TypeId::of::<T>()), load).await?;
        row.and_then(|row| row.downcast().ok()).ok_or_else(|| Error::not_found("agent"))
    }

    pub fn credits(&self) -> Credits<'_> {
        Credits::new(self.tenant(), self.agent_id, self.caller.actor.key_id())
    }

    pub fn idempotency(&self) -> Idempotency<'_> {
        Idempotency::new(self.tenant(), self.caller.actor, self.agent_id)
    }
}
