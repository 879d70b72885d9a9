//! Looks up the names of a key's creator and of the workspaces that the key can access.

use std::collections::HashMap;

use schemars::JsonSchema;
use serde::Serialize;

use crate::auth::{AccountHandle, Call};
use crate::primitives::actor::Actor;
use crate::primitives::error::Result;
use crate::primitives::id::{AgentId, KeyId, WorkspaceId};
use crate::store::pagination::{Listed, Page, Paging};

const WORKSPACES: &str = "SELECT id, name FROM workspaces WHERE organization_id = $1";

#[derive(Clone, Serialize, JsonSchema, sqlx::FromRow)]
pub struct NamedWorkspace {
    pub id: WorkspaceId,
    pub name: String,
}

impl Listed for NamedWorkspace {
    type Id = WorkspaceId;

    fn id(&self) -> WorkspaceId {
        self.id
    }
}

/// Selects a key's workspaces: the agent's workspace for an agent key, and `workspace_ids` for an account key
/// (`None` means all).
pub struct WorkspaceFilter<'a> {
    pub agent_id: Option<AgentId>,
    pub workspace_ids: Option<&'a [WorkspaceId]>,
}

/// Name lookups that check no scope. Use them only for keys that an authorized operation has just returned.
pub struct KeyRelations(AccountHandle);

impl KeyRelations {
    pub fn of(call: &Call) -> Result<Self> {
        AccountHandle::after_authorization(call).map(Self)
    }

    /// Returns each actor's display name: a person's email address or a key's name.
    pub async fn names_of(&self, actors: Vec<Actor>) -> Result<HashMap<Actor, String>> {
        let query = self
            .0
            .sql("SELECT id, email FROM users WHERE organization_id = $1 AND id IN ")
            .push_list(actors.iter().copied());
        let query = query.push(" UNION ALL SELECT id, name FROM api_keys WHERE organization_id = $1 AND id IN ");
        // A visible key may have been created by an account key, which is in no workspace.
        Ok(query.push_list(actors).across_workspaces().all::<(Actor, String)>().await?.into_iter().collect())
    }

    pub async fn workspaces_of_each(&self, keys: Vec<WorkspaceFilter<'_>>) -> Result<Vec<Vec<NamedWorkspace>>> {
        let all: Vec<NamedWorkspace> = self.0.sql(WORKSPACES).push(" ORDER BY id DESC").all().await?;
        let query = self.0.sql("SELECT id, workspace_id FROM agents WHERE organization_id = $1 AND id IN ");
        let agent_workspaces: Vec<(AgentId, WorkspaceId)> =
            query.push_list(keys.iter().filter_map(|key| key.agent_id)).all().await?;
        let can_access = |key: &WorkspaceFilter, id: WorkspaceId| match key.agent_id {
            Some(agent_id) => agent_workspaces.contains(&(agent_id, id)),
            None => key.workspace_ids.is_none_or(|granted| granted.contains(&id)),
        };
        Ok(keys
            .iter()
            .map(|key| all.iter().filter(|workspace| can_access(key, workspace.id)).cloned().collect())
            .collect())
    }

    pub async fn page_of_workspaces(
        &self,
        id: KeyId,
        key: WorkspaceFilter<'_>,
        paging: Paging,
    ) -> Result<Page<NamedWorkspace>> {
        let ids = self.workspaces_of_each(vec![key]).await?.into_iter().flatten().map(|workspace| workspace.id);
        paging.read(self.0.sql(WORKSPACES).push(" AND id IN ").push_list(ids), id).await
    }
}
