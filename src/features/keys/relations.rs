//! The names behind the ids in a key: who made it, and the workspaces that it reaches.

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

/// An agent key reaches its agent's workspace, and an account key those listed, or all.
pub struct WorkspaceFilter<'a> {
    pub agent_id: Option<AgentId>,
    pub workspace_ids: Option<&'a [WorkspaceId]>,
}

/// Only for keys that the call has just been shown.
pub struct KeyRelations(AccountHandle);

impl KeyRelations {
    pub fn of(admitted: &Call) -> Result<Self> {
        AccountHandle::after_authorization(admitted).map(Self)
    }

    /// A person's email, or a key's name.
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
        let homes = self.0.sql("SELECT id, workspace_id FROM agents WHERE organization_id = $1 AND id IN ");
        let homes: Vec<(AgentId, WorkspaceId)> =
            homes.push_list(keys.iter().filter_map(|key| key.agent_id)).all().await?;
        let reaches = |key: &WorkspaceFilter, id: WorkspaceId| match key.agent_id {
            Some(agent_id) => homes.contains(&(agent_id, id)),
            None => key.workspace_ids.is_none_or(|granted| granted.contains(&id)),
        };
        Ok(keys
            .iter()
            .map(|key| all.iter().filter(|workspace| reaches(key, workspace.id)).cloned().collect())
            .collect())
    }

    pub async fn page_of_workspaces(
        &self,
        id: KeyId,
        key: WorkspaceFilter<'_>,
        paging: Paging,
    ) -> Result<Page<NamedWorkspace>> {
        let reached = self.workspaces_of_each(vec![key]).await?.into_iter().flatten().map(|workspace| workspace.id);
        paging.read(self.0.sql(WORKSPACES).push(" AND id IN ").push_list(reached), id).await
    }
}
