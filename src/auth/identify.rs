//! From a presented credential to a call by a known caller.

use std::sync::Arc;

use super::call::{Call, Origin};
use super::caller::{Caller, Role, Terms};
use super::confirmation::Confirmation;
use super::gate::Gate;
use super::scope::{Grants, KeyKind};
use super::secret::{SecretHash, is_mistyped};
use crate::actor::Actor;
use crate::audit::Transport;
use crate::error::{Code, Error, Result};
use crate::id::{AgentId, KeyId, OrganizationId, WorkspaceId};
use crate::network::{Network, any_contains};
use crate::store::{Bind, Epoch, Stored};
use crate::time::Time;

#[derive(sqlx::FromRow)]
struct KeyRow {
    id: KeyId,
    organization_id: OrganizationId,
    agent_id: Option<AgentId>,
    scopes: Stored<Grants>,
    workspace_ids: Option<Stored<Vec<WorkspaceId>>>,
    allowed_ips: Stored<Vec<Network>>,
    rate_limit_per_minute: Option<i64>,
    plan_rate_limit: Option<i64>,
    confirmation: Confirmation,
    is_system: bool,
    expires_at: Option<Time>,
    revoked_at: Option<Time>,
    old_secret_until: Option<Time>,
}

impl From<KeyRow> for Caller {
    fn from(row: KeyRow) -> Self {
        Self {
            organization_id: row.organization_id,
            actor: Actor::Key(row.id),
            role: None,
            scopes: row.scopes.0.scopes(KeyKind::of(row.agent_id)),
            workspaces: row.workspace_ids.map(|ids| ids.0),
            agent_id: row.agent_id,
            confirmation: row.confirmation,
            terms: Terms {
                is_system: row.is_system,
                is_revoked: row.revoked_at.is_some(),
                expires_at: row.expires_at,
                old_secret_until: row.old_secret_until,
                secret_hash: None,
                allowed_ips: row.allowed_ips.0,
                rate_limit_per_minute: row.rate_limit_per_minute.into_iter().chain(row.plan_rate_limit).min(),
            },
        }
    }
}

fn unauthorized(message: impl Into<String>) -> Error {
    Code::Unauthorized.because(message.into())
}

impl Gate {
    /// Starts a call for whoever holds `credential`: a key's secret, or a person's token.
    pub async fn identify(self: &Arc<Self>, credential: &str, origin: Origin) -> Result<Call> {
        if is_mistyped(credential) {
            return Err(unauthorized("The key is not valid: its checksum is wrong. Copy it again, whole."));
        }
        let epoch = self.store.epoch().await?;
        let looks_like_jwt = credential.starts_with("eyJ") && credential.matches('.').count() == 2;
        let caller = match looks_like_jwt {
            true => self.signed_in_person(credential, epoch).await?,
            false => None,
        };
        // An imported key may have any shape, that of a token included.
        let caller = match caller {
            Some(person) => Some(person),
            None => self.key_by_secret(SecretHash::of(credential), epoch).await?,
        };
        let caller = caller.ok_or_else(|| {
            unauthorized(match looks_like_jwt {
                true => "The token is not valid, or no longer. Sign in again.",
                false => "The key is not known. Check that it was copied whole, or ask an admin for a new one.",
            })
        })?;
        self.start_call(caller, epoch, origin).await
    }

    /// Starts a call for someone who was identified earlier, with the rights that they have now.
    pub async fn resume(
        self: &Arc<Self>,
        organization_id: OrganizationId,
        actor: Actor,
        origin: Origin,
    ) -> Result<Call> {
        let (caller, epoch) = self.current(organization_id, actor).await?;
        self.start_call(caller, epoch, origin).await
    }

    pub(super) async fn current(&self, organization_id: OrganizationId, actor: Actor) -> Result<(Arc<Caller>, Epoch)> {
        let epoch = self.store.epoch().await?;
        let caller = match actor {
            Actor::Key(id) => self.load_key("id = $1", id).await?.map(Arc::new),
            Actor::Inbox(_) => Some(Arc::new(Caller::inbox(organization_id, actor))),
            Actor::User(id) => self.person(id, epoch).await?.map(|person| person.caller),
            Actor::CommandLine | Actor::System => {
                Some(Arc::new(Caller::with_role(organization_id, actor, Role::Owner)))
            }
        };
        let caller = caller.filter(|caller| caller.organization_id == organization_id);
        Ok((caller.ok_or_else(|| unauthorized("The caller that started this was revoked or removed."))?, epoch))
    }

    async fn start_call(self: &Arc<Self>, caller: Arc<Caller>, epoch: Epoch, origin: Origin) -> Result<Call> {
        let standing = caller.terms.check(origin, Time::now());
        let call = Call::by(self, caller, epoch, origin).await?;
        standing.inspect_err(|error| call.deny(error))?;
        Ok(call)
    }

    async fn key_by_secret(&self, hash: SecretHash, epoch: Epoch) -> Result<Option<Arc<Caller>>> {
        let load = async {
            let key = self.load_key("secret_hash = $1 OR previous_secret_hash = $1", hash).await?;
            Ok(key.map(|key| Arc::new(Caller { terms: Terms { secret_hash: Some(hash), ..key.terms }, ..key })))
        };
        self.keys.get_or_load(epoch, hash, load).await
    }

    async fn load_key(&self, condition: &str, value: impl Bind) -> Result<Option<Caller>> {
        let query = self.store.sql(
            "SELECT *, CASE WHEN previous_secret_hash = $1 THEN COALESCE(rotation_grace_until, 0) END AS old_secret_until,
                (SELECT rate_limit_per_minute FROM organizations WHERE id = api_keys.organization_id) AS plan_rate_limit
             FROM api_keys WHERE ",
        );
        Ok(query.push(condition).bind(value).optional::<KeyRow>().await?.map(Caller::from))
    }
}

impl Terms {
    /// Only the holder of a real secret gets this far, so the message may say what is wrong.
    pub(super) fn check(&self, Origin { ip, transport, .. }: Origin, now: Time) -> Result<()> {
        if self.is_revoked {
            return Err(unauthorized("The key has been revoked. Ask an admin for a new one."));
        }
        if let Some(expiry) = self.expires_at.filter(|expiry| *expiry <= now) {
            return Err(unauthorized(format!("The key expired at {expiry}. Ask an admin for a new one.")));
        }
        if self.old_secret_until.is_some_and(|until| until <= now) {
            return Err(unauthorized("The key was rotated, and this old secret has expired. Use the new one."));
        }
        // Background work comes from no address. The request that queued it did, and was checked.
        let is_background = ip.is_none() && matches!(transport, Transport::Worker | Transport::Webhook);
        if !is_background && !self.allowed_ips.is_empty() && !ip.is_some_and(|ip| any_contains(&self.allowed_ips, ip)) {
            let address = ip.map_or_else(|| "unknown".to_owned(), |ip| ip.to_string());
            return Err(unauthorized(format!(
                "The key may not be used from this IP address ({address}). An admin can add it to `allowedIps`."
            )));
        }
        Ok(())
    }
}
