use std::ops::Deref;

use super::{Admitted, AgentHandle, Handle, Pass};
use crate::auth::secret::SecretHash;
use crate::credits::Credits;
use crate::error::{Code, Error, Result};
use crate::id::{AgentId, Id, KeyId, OrganizationId, WorkspaceId};
use crate::search::Index;
use crate::store::{Query, Transaction};

/// Reaches one organization, within the caller's workspaces.
pub struct AccountHandle(Admitted);

impl Handle for AccountHandle {
    fn grant(pass: Pass) -> Result<Self> {
        let admitted = Admitted::new(pass)?;
        match admitted.caller.agent_id {
            Some(_) => Err(Error::internal("an account operation let an agent key through")),
            None => Ok(Self(admitted)),
        }
    }
}

impl Deref for AccountHandle {
    type Target = Admitted;

    fn deref(&self) -> &Admitted {
        &self.0
    }
}

impl AccountHandle {
    pub fn organization_id(&self) -> OrganizationId {
        self.caller.organization_id
    }

    /// A statement whose `$1` is the organization.
    pub fn sql(&self, text: impl Into<String>) -> Query<'_> {
        self.tenant().sql(text)
    }

    /// Selects `columns` of the organization's rows that have every word of `search`.
    pub async fn search(&self, index: Index, columns: &str, search: Option<&str>) -> Result<Query<'_>> {
        index.by_words(self.tenant(), columns, search).await
    }

    /// Narrows a `WHERE` clause to rows whose `workspace_id` the caller is granted.
    pub fn in_workspaces<'a>(&self, query: Query<'a>) -> Query<'a> {
        match &self.caller.workspaces {
            Some(granted) => query.push(" AND workspace_id IN ").push_list(granted.iter().copied()),
            None => query,
        }
    }

    /// Narrows a `WHERE` clause to rows whose `agent_id` is null or in the caller's workspaces.
    pub fn of_visible_agents<'a>(&self, query: Query<'a>) -> Query<'a> {
        if self.caller.workspaces.is_none() {
            return query;
        }
        let query =
            query.push(" AND (agent_id IS NULL OR agent_id IN (SELECT id FROM agents WHERE organization_id = $1");
        self.in_workspaces(query).push("))")
    }

    /// Whether the caller is the key `id` acting on itself. Call this with that key's row locked:
    /// its secret may have been rotated away since the request's headers arrived.
    pub async fn is_acting_on_itself(&self, transaction: &mut Transaction, id: KeyId) -> Result<bool> {
        if self.caller.actor.key_id() != Some(id) {
            return Ok(false);
        }
        let query = self.sql("SELECT id FROM api_keys WHERE organization_id = $1 AND id = $2 AND secret_hash = $3");
        match query.bind(id).bind(self.caller.terms.secret_hash).within(transaction).exists().await? {
            true => Ok(true),
            false => {
                Err(Code::Forbidden
                    .because("A key manages itself only with its current secret, and this is an old one."))
            }
        }
    }

    /// Whether any key on the server has this secret: one secret must never mean two keys.
    pub async fn is_secret_taken(&self, transaction: &mut Transaction, hash: SecretHash) -> Result<bool> {
        let query =
            self.call.gate().store.sql("SELECT id FROM api_keys WHERE secret_hash = $1 OR previous_secret_hash = $1");
        query.bind(hash).within(transaction).exists().await
    }

    /// Narrows this handle to one agent that the caller can see.
    pub async fn agent(&self, id: AgentId) -> Result<AgentHandle> {
        let agent_id = self.call.gate().visible_agent(&self.caller, self.epoch, id).await?;
        self.call.edit_entry(|entry| entry.agent_id = Some(agent_id));
        Ok(AgentHandle::narrowed(self.0.clone(), agent_id))
    }

    /// For settling the charges of an agent that may be gone.
    pub fn credits_of(&self, agent_id: AgentId) -> Credits<'_> {
        Credits::new(self.tenant(), agent_id, None)
    }

    /// A handle on an agent that is about to be created.
    pub fn new_agent(&self) -> AgentHandle {
        let agent_id = AgentId::generate();
        self.call.edit_entry(|entry| entry.agent_id = Some(agent_id));
        AgentHandle::narrowed(self.0.clone(), agent_id)
    }
}

impl Admitted {
    /// The workspace that something is put in: the one asked for, or else the caller's oldest.
    pub async fn workspace(&self, asked_for: Option<WorkspaceId>) -> Result<WorkspaceId> {
        let query = self.tenant().sql("SELECT id FROM workspaces WHERE organization_id = $1").and("id =", asked_for);
        let query = match &self.caller.workspaces {
            Some(granted) => query.push(" AND id IN ").push_list(granted.iter().copied()),
            None => query,
        };
        let (id,) = query.push(" ORDER BY id LIMIT 1").found("workspace").await?;
        Ok(id)
    }
}
