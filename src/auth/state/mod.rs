//! What a node keeps between calls, and one call's record.

pub mod cached;
pub mod call;
pub mod jwks;
mod login_throttle;
pub mod rate_limit;

use std::any::{Any, TypeId};
use std::sync::Arc;

use cached::{Issuer, Person, Policies};
use jwks::IssuerKeys;
use login_throttle::Throttle;
use rate_limit::RateLimiter;

use super::model::caller::Caller;
use super::model::secret::SecretHash;
use crate::primitives::error::{Error, Result};
use crate::primitives::id::{AgentId, KeyId, OrganizationId, UserId, WorkspaceId};
use crate::services::rego::Evaluators;
use crate::services::{Services, audit};
use crate::store::{Epoch, Remembered, Store};

const REMEMBERED_ROWS: u64 = 20_000;

pub struct Gate {
    pub(in crate::auth) store: Store,
    pub services: Services,
    pub(in crate::auth) audit: audit::Queue,
    pub(in crate::auth) rate_limiter: RateLimiter,
    pub(in crate::auth) sign_ins: Throttle,
    pub(in crate::auth) keys: Remembered<SecretHash, Arc<Caller>>,
    pub(in crate::auth) keys_by_id: Remembered<KeyId, Arc<Caller>>,
    pub(in crate::auth) issuers: Remembered<String, Arc<[Issuer]>>,
    pub(in crate::auth) issuer_keys: IssuerKeys,
    pub(in crate::auth) policies: Remembered<OrganizationId, Arc<Policies>>,
    pub(in crate::auth) evaluators: Evaluators,
    pub(in crate::auth) people: Remembered<UserId, Person>,
    pub(in crate::auth) agent_rows: Remembered<(AgentId, TypeId), Arc<dyn Any + Send + Sync>>,
    agent_homes: Remembered<AgentId, (OrganizationId, WorkspaceId)>,
}

impl Gate {
    pub fn new(store: Store, services: Services, audit: audit::Queue) -> Arc<Self> {
        Arc::new(Self {
            rate_limiter: RateLimiter::new(services.settings.rate_limit_per_minute),
            sign_ins: Throttle::new(),
            keys: Remembered::new(REMEMBERED_ROWS),
            keys_by_id: Remembered::new(REMEMBERED_ROWS),
            issuers: Remembered::new(REMEMBERED_ROWS),
            issuer_keys: IssuerKeys::new(),
            policies: Remembered::new(REMEMBERED_ROWS),
            evaluators: Evaluators::new(),
            people: Remembered::new(REMEMBERED_ROWS),
            agent_rows: Remembered::new(REMEMBERED_ROWS),
            agent_homes: Remembered::new(REMEMBERED_ROWS),
            store,
            services,
            audit,
        })
    }

    /// Ends the policy processes that have been idle.
    pub fn tidy(&self) {
        self.evaluators.tidy();
    }

    pub(in crate::auth) async fn visible_agent(
        &self,
        caller: &Caller,
        epoch: Epoch,
        named: AgentId,
    ) -> Result<AgentId> {
        match self.home_of(named, epoch).await? {
            Some((organization, workspace)) if organization == caller.organization_id && caller.sees(workspace) => {
                Ok(named)
            }
            _ => Err(Error::not_found("agent")),
        }
    }

    pub(in crate::auth) async fn home_of(
        &self,
        id: AgentId,
        epoch: Epoch,
    ) -> Result<Option<(OrganizationId, WorkspaceId)>> {
        let load = async {
            self.store.sql("SELECT organization_id, workspace_id FROM agents WHERE id = $1").bind(id).optional().await
        };
        self.agent_homes.get_or_load(epoch, id, load).await
    }
}
