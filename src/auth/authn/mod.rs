//! From a presented credential to a call by a known caller.

pub mod api_key;
pub mod oauth_token;
pub mod oidc;
pub mod password;
pub mod session;

use std::sync::Arc;

use super::authorize::Gate;
use super::model::caller::{Caller, Role, Terms};
use super::model::scope::KeyKind;
use super::model::secret::{SecretHash, is_mistyped};
use super::state::call::{Call, Origin};
use crate::primitives::actor::Actor;
use crate::primitives::cidr::any_contains;
use crate::primitives::error::{Code, Error, Result};
use crate::primitives::id::{KeyId, OrganizationId};
use crate::primitives::time::Time;
use crate::services::audit::Transport;
use crate::store::Epoch;

fn unauthorized(message: impl Into<String>) -> Error {
    Code::Unauthorized.because(message.into())
}

impl Gate {
    /// Starts a call for whoever holds `credential`: a key's secret, or the token of a person, a grant or a workload.
    pub async fn identify(self: &Arc<Self>, credential: &str, origin: Origin) -> Result<Call> {
        let (caller, epoch) =
            self.holder_of(credential).await.inspect_err(crate::services::metrics::count_unidentified)?;
        self.start_call(caller, epoch, origin).await
    }

    async fn holder_of(&self, credential: &str) -> Result<(Arc<Caller>, Epoch)> {
        if is_mistyped(credential) {
            return Err(unauthorized("The key is not valid: its checksum is wrong. Copy it again, whole."));
        }
        let epoch = self.store.epoch().await?;
        let looks_like_jwt = credential.starts_with("ey") && credential.matches('.').count() == 2;
        let mut caller = None;
        if looks_like_jwt {
            // Boxed, so that a call with a key does not carry the room for it.
            caller = Box::pin(self.holder_of_token(credential, epoch)).await?;
        }
        // An imported key may have any shape, that of a token included.
        if caller.is_none() {
            caller = self.key_by_secret(SecretHash::of(credential), epoch).await?;
        }
        if caller.is_none() && credential.starts_with(KeyKind::Agent.prefix()) {
            caller = self.applicant(SecretHash::of(credential)).await?;
        }
        caller.map(|caller| (caller, epoch)).ok_or_else(|| {
            unauthorized(match looks_like_jwt {
                true => "The token is not valid, or no longer. Sign in again, refresh it, or check that its issuer is registered.",
                false => "The key is not known. Check that it was copied whole, or ask an admin for a new one.",
            })
        })
    }

    async fn holder_of_token(&self, token: &str, epoch: Epoch) -> Result<Option<Arc<Caller>>> {
        if let Some(person) = self.signed_in_person(token, epoch).await? {
            return Ok(Some(person));
        }
        match self.oauth_grant(token, epoch).await? {
            Some(grant) => Ok(Some(grant)),
            None => self.workload(token, epoch).await,
        }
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

    /// Whether the caller is gone for good, and not merely refused at some address.
    pub async fn has_ended(&self, organization_id: OrganizationId, actor: Actor) -> Result<bool> {
        match self.current(organization_id, actor).await {
            Ok((caller, _)) => Ok(caller.terms.check(Origin::local(Transport::Worker), Time::now()).is_err()),
            Err(error) if error.code == Code::Unauthorized => Ok(true),
            Err(error) => Err(error),
        }
    }

    pub(super) async fn current(&self, organization_id: OrganizationId, actor: Actor) -> Result<(Arc<Caller>, Epoch)> {
        let epoch = self.store.epoch().await?;
        let caller = match actor {
            Actor::Key(id) => self.key_by_id(id, epoch).await?,
            Actor::Inbox(_) => Some(Arc::new(Caller::without_rights(organization_id, actor))),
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

    pub(super) async fn key_by_secret(&self, hash: SecretHash, epoch: Epoch) -> Result<Option<Arc<Caller>>> {
        let load = async {
            let key = self.load_key("secret_hash = $1 OR previous_secret_hash = $1", hash).await?;
            Ok(key.map(|key| Arc::new(Caller { terms: Terms { secret_hash: Some(hash), ..key.terms }, ..key })))
        };
        self.keys.get_or_load(epoch, hash, load).await
    }

    pub(super) async fn key_by_id(&self, id: KeyId, epoch: Epoch) -> Result<Option<Arc<Caller>>> {
        self.keys_by_id.get_or_load(epoch, id, async { Ok(self.load_key("id = $1", id).await?.map(Arc::new)) }).await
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
        if !is_background
            && self.allowed_ips.as_ref().is_some_and(|allowed| !ip.is_some_and(|ip| any_contains(allowed, ip)))
        {
            let address = ip.map_or_else(|| "unknown".to_owned(), |ip| ip.to_string());
            return Err(unauthorized(format!(
                "The key may not be used from this IP address ({address}). An admin can add it to `allowedIps`."
            )));
        }
        Ok(())
    }
}
