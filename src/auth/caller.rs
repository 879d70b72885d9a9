//! A caller once identified. From here on, people and keys take one path.

use super::confirmation::Confirmation;
use super::scope::{KeyKind, Scope, ScopeSet};
use super::secret::SecretHash;
use crate::actor::Actor;
use crate::id::{AgentId, OrganizationId, WorkspaceId};
use crate::network::Network;
use crate::time::Time;
use crate::word::words;

words! {
    /// In ascending order of rights.
    pub enum Role {
        Viewer = "viewer",
        Member = "member",
        Admin = "admin",
        Owner = "owner",
    }
}

pub struct Caller {
    pub(super) organization_id: OrganizationId,
    pub(super) actor: Actor,
    /// A key has no role, so it meets no requirement for one. That is the ceiling.
    pub(super) role: Option<Role>,
    pub(super) scopes: ScopeSet,
    /// `None` is every workspace.
    pub(super) workspaces: Option<Vec<WorkspaceId>>,
    pub(super) agent_id: Option<AgentId>,
    pub(super) confirmation: Confirmation,
    pub(super) terms: Terms,
}

/// When, from where and how often a caller may call.
#[derive(Default)]
pub(super) struct Terms {
    pub is_system: bool,
    pub is_revoked: bool,
    pub expires_at: Option<Time>,
    /// Set if the caller came with the secret from before a rotation.
    pub old_secret_until: Option<Time>,
    /// The secret that the caller came with.
    pub secret_hash: Option<SecretHash>,
    pub allowed_ips: Vec<Network>,
    pub rate_limit_per_minute: Option<i64>,
}

impl Caller {
    pub(super) fn with_role(organization_id: OrganizationId, actor: Actor, role: Role) -> Self {
        let is_allowed = |scope: Scope| scope.kind() == KeyKind::Account && (role > Role::Viewer || scope.only_reads());
        Self {
            organization_id,
            actor,
            role: Some(role),
            scopes: ScopeSet::matching(is_allowed),
            workspaces: None,
            agent_id: None,
            confirmation: Confirmation::Client,
            terms: Terms::default(),
        }
    }

    /// It holds no scope, so the runs that it starts have no tools.
    pub(super) fn inbox(organization_id: OrganizationId, actor: Actor) -> Self {
        Self { role: None, scopes: ScopeSet::default(), ..Self::with_role(organization_id, actor, Role::Viewer) }
    }

    pub fn actor(&self) -> Actor {
        self.actor
    }

    /// The one agent that an agent key reaches.
    pub fn agent_id(&self) -> Option<AgentId> {
        self.agent_id
    }

    pub fn confirmation(&self) -> Confirmation {
        self.confirmation
    }

    pub fn sees_every_workspace(&self) -> bool {
        self.workspaces.is_none()
    }

    pub fn sees(&self, workspace: WorkspaceId) -> bool {
        self.workspaces.as_ref().is_none_or(|granted| granted.contains(&workspace))
    }
}
