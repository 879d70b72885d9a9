//! From a presented credential to a call by a known caller.

mod api_key;
pub mod oauth_token;
pub mod oidc;
pub mod password;
pub mod session;
mod signup_key;

use std::sync::Arc;

use api_key::{key_by_id, key_by_secret};
use oauth_token::oauth_grant;
use oidc::workload;
use session::{person, signed_in_person};
use signup_key::applicant;

use super::model::caller::Caller;
use super::model::request::Origin;
use super::model::scope::{KeyKind, Role};
use super::model::secret::{SecretHash, is_mistyped};
use super::state::Gate;
use super::state::call::Call;
use crate::primitives::actor::Actor;
use crate::primitives::error::{Code, Error, Result};
use crate::primitives::id::OrganizationId;
use crate::primitives::time::Time;
use crate::services::audit::Transport;
use crate::store::Epoch;

fn unauthorized(message: impl Into<String>) -> Error {
    Code::Unauthorized.because(message.into())
}

/// Starts a call for whoever holds `credential`: a key's secret, or the token of a person, a grant or a workload.
pub async fn identify(gate: &Arc<Gate>, credential: &str, origin: Origin) -> Result<Call> {
    let (caller, epoch) =
        holder_of(gate, credential).await.inspect_err(crate::services::metrics::count_unidentified)?;
    start_call(gate, caller, epoch, origin).await
}

async fn holder_of(gate: &Gate, credential: &str) -> Result<(Arc<Caller>, Epoch)> {
    if is_mistyped(credential) {
        return Err(unauthorized("The key is not valid: its checksum is wrong. Copy it again, whole."));
    }
    let epoch = gate.store.epoch().await?;
    let looks_like_jwt = credential.starts_with("ey") && credential.matches('.').count() == 2;
    let mut caller = None;
    if looks_like_jwt {
        // Boxed, so that a call with a key does not carry the room for it.
        caller = Box::pin(holder_of_token(gate, credential, epoch)).await?;
    }
    // An imported key may have any shape, that of a token included.
    if caller.is_none() {
        caller = key_by_secret(gate, SecretHash::of(credential), epoch).await?;
    }
    if caller.is_none() && credential.starts_with(KeyKind::Agent.prefix()) {
        caller = applicant(gate, SecretHash::of(credential)).await?;
    }
    caller.map(|caller| (caller, epoch)).ok_or_else(|| {
        unauthorized(match looks_like_jwt {
            true => "The token is not valid, or no longer. Sign in again, refresh it, or check that its issuer is registered.",
            false => "The key is not known. Check that it was copied whole, or ask an admin for a new one.",
        })
    })
}

async fn holder_of_token(gate: &Gate, token: &str, epoch: Epoch) -> Result<Option<Arc<Caller>>> {
    if let Some(person) = signed_in_person(gate, token, epoch).await? {
        return Ok(Some(person));
    }
    match oauth_grant(gate, token, epoch).await? {
        Some(grant) => Ok(Some(grant)),
        None => workload(gate, token, epoch).await,
    }
}

/// Starts a call for someone who was identified earlier, with the rights that they have now.
pub async fn resume(gate: &Arc<Gate>, organization_id: OrganizationId, actor: Actor, origin: Origin) -> Result<Call> {
    let (caller, epoch) = current(gate, organization_id, actor).await?;
    start_call(gate, caller, epoch, origin).await
}

/// A further call within the same request, with the rights that the caller has by now.
pub async fn next_call(call: &Call, transport: Transport) -> Result<Call> {
    let origin = Origin { transport, ..call.origin() };
    match call.caller() {
        Some(caller) => resume(call.gate(), caller.organization_id, caller.actor, origin).await,
        None => Ok(Call::anonymous(call.gate(), origin)),
    }
}

/// Whether the caller is gone for good, and not merely refused at some address.
pub async fn has_ended(gate: &Gate, organization_id: OrganizationId, actor: Actor) -> Result<bool> {
    match current(gate, organization_id, actor).await {
        Ok((caller, _)) => Ok(caller.terms.check(Origin::local(Transport::Worker), Time::now()).is_err()),
        Err(error) if error.code == Code::Unauthorized => Ok(true),
        Err(error) => Err(error),
    }
}

pub(in crate::auth) async fn current(
    gate: &Gate,
    organization_id: OrganizationId,
    actor: Actor,
) -> Result<(Arc<Caller>, Epoch)> {
    let epoch = gate.store.epoch().await?;
    let caller = match actor {
        Actor::Key(id) => key_by_id(gate, id, epoch).await?,
        Actor::Inbox(_) => Some(Arc::new(Caller::without_rights(organization_id, actor))),
        Actor::User(id) => person(gate, id, epoch).await?.map(|person| person.caller),
        Actor::CommandLine | Actor::System => Some(Arc::new(Caller::with_role(organization_id, actor, Role::Owner))),
    };
    let caller = caller.filter(|caller| caller.organization_id == organization_id);
    Ok((caller.ok_or_else(|| unauthorized("The caller that started this was revoked or removed."))?, epoch))
}

async fn start_call(gate: &Arc<Gate>, caller: Arc<Caller>, epoch: Epoch, origin: Origin) -> Result<Call> {
    let standing = caller.terms.check(origin, Time::now());
    let call = Call::by(gate, caller, epoch, origin).await?;
    standing.inspect_err(|error| call.deny(error))?;
    Ok(call)
}
