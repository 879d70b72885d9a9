//! Sign-in, invitations, password changes and session tokens.

use std::sync::Arc;
use std::time::Duration;

use schemars::JsonSchema;
use secrecy::SecretString;
use serde::{Deserialize, Serialize};

use super::password::{hash_password, verify_password};
use crate::auth::model::caller::{Caller, Validity};
use crate::auth::model::scope::Role;
use crate::auth::model::secret::SecretHash;
use crate::auth::state::AuthState;
use crate::auth::state::call::Call;
use crate::primitives::actor::Actor;
use crate::primitives::address;
use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::id::{OrganizationId, UserId};
use crate::primitives::time::Time;
use crate::store::{Dependency, Epoch};

const PURPOSE: &str = "session";
const LIFETIME: Duration = Duration::from_secs(12 * 60 * 60);

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Session {
    /// A JWT, to send as `Authorization: Bearer`.
    pub token: String,
    pub expires_at: Time,
}

#[derive(Serialize, Deserialize)]
struct Claims {
    sub: UserId,
    version: i64,
}

#[derive(sqlx::FromRow)]
struct UserRow {
    id: UserId,
    organization_id: OrganizationId,
    email: String,
    role: Role,
    password_hash: Option<String>,
    token_version: i64,
}

impl UserRow {
    fn session(&self, state: &AuthState) -> Result<Session> {
        let expires_at = Time::now() + LIFETIME;
        let token =
            state.services.vault.sign(PURPOSE, Claims { sub: self.id, version: self.token_version }, expires_at)?;
        Ok(Session { token, expires_at })
    }

    fn person(&self) -> Arc<Caller> {
        let caller = Caller::with_role(self.organization_id, Actor::User(self.id), self.role);
        let validity = Validity { token_version: Some(self.token_version), ..Validity::default() };
        Arc::new(Caller { validity, ..caller })
    }
}

pub(in crate::auth) async fn person(state: &AuthState, id: UserId, epoch: Epoch) -> Result<Option<Arc<Caller>>> {
    let load = async {
        let row = state.store.sql("SELECT * FROM users WHERE id = $1").bind(id).optional().await?;
        Ok(row.map(|row: UserRow| (row.person(), vec![Dependency::row(id)])))
    };
    state.people.get_or_load(epoch, id, load).await
}

/// The user that this session token was issued to. It does not check whether the user has since been signed out.
pub fn subject_of(state: &AuthState, token: &str) -> Option<UserId> {
    state.services.vault.verify::<Claims>(PURPOSE, token).map(|claims| claims.sub)
}

pub(in crate::auth) async fn signed_in_person(
    state: &AuthState,
    token: &str,
    epoch: Epoch,
) -> Result<Option<Arc<Caller>>> {
    let Some(claims) = state.services.vault.verify::<Claims>(PURPOSE, token) else {
        return Ok(None);
    };
    let person = person(state, claims.sub, epoch).await?;
    Ok(person.filter(|person| person.validity.token_version == Some(claims.version)))
}

pub(in crate::auth) async fn sign_in(call: &Call, email: &str, password: SecretString) -> Result<Session> {
    let state = call.state();
    let email = address::email(email).unwrap_or_default();
    let attempt = state.sign_ins.start(&email, call.request_info().ip)?;
    let user: Option<UserRow> = state
        .store
        .sql("SELECT * FROM users WHERE email = $1 AND password_hash IS NOT NULL")
        .bind(email)
        .optional()
        .await?;
    let is_correct = verify_password(password, user.as_ref().and_then(|user| user.password_hash.clone())).await?;

    let wrong = ErrorCode::Unauthorized.with_message("The email or the password is wrong.");
    let user = user.ok_or_else(|| wrong.clone())?;
    let audited = call.attributed_to(user.person(), "auth.login").await?;
    if !is_correct {
        audited.deny(&wrong);
        return Err(wrong);
    }
    attempt.succeeded();
    user.session(state)
}

/// Whether someone in any organization signs in with this email address. An invitation does not count until it is accepted.
pub(in crate::auth) async fn is_email_taken(state: &AuthState, email: &str) -> Result<bool> {
    state.store.sql("SELECT id FROM users WHERE email = $1 AND password_hash IS NOT NULL").bind(email).exists().await
}

pub(in crate::auth) async fn accept_invite(call: &Call, token: SecretHash, password: SecretString) -> Result<Session> {
    let query = call
        .state()
        .store
        .sql("SELECT * FROM users WHERE invite_hash = $1 AND invite_expires_at > $2")
        .bind(token)
        .bind(Time::now());
    let invalid_invite = || {
        ErrorCode::Unauthorized
            .with_message("The invitation is not known, was used, or has expired. Ask an admin for a new one.")
    };
    let user: UserRow = query.optional().await?.ok_or_else(invalid_invite)?;
    let audited = call.attributed_to(user.person(), "auth.accept_invite").await?;
    if is_email_taken(call.state(), &user.email).await? {
        let taken = ErrorCode::Conflict.with_message(
            "This email address has joined another organization. Leave that one first, or ask for an invitation to another address.",
        );
        audited.fail(&taken);
        return Err(taken);
    }
    set_password(&audited, &user, password, Some(token)).await?.ok_or_else(invalid_invite)
}

pub(in crate::auth) async fn change_password(
    call: &Call,
    id: UserId,
    current: SecretString,
    new: SecretString,
) -> Result<Session> {
    let user: UserRow =
        call.state().store.sql("SELECT * FROM users WHERE id = $1").bind(id).one_or_not_found("person").await?;
    let attempt = call.state().sign_ins.start(&user.email, call.request_info().ip)?;
    let wrong = || ErrorCode::Forbidden.with_message("`currentPassword` is wrong.");
    if !verify_password(current, user.password_hash.clone()).await? {
        return Err(wrong());
    }
    attempt.succeeded();
    set_password(call, &user, new, None).await?.ok_or_else(wrong)
}

/// Sets the password and starts a new session. Returns `None` if the password or the invitation changed after `user`
/// was read.
async fn set_password(
    call: &Call,
    user: &UserRow,
    password: SecretString,
    invite: Option<SecretHash>,
) -> Result<Option<Session>> {
    let (store, hash) = (&call.state().store, hash_password(password).await?);
    let mut transaction = store.begin().await?;
    let query = store.sql(
        "UPDATE users SET password_hash = $3, token_version = token_version + 1, invite_hash = NULL, updated_at = $4 WHERE id = $1 AND token_version = $2",
    );
    let query = query.bind(user.id).bind(user.token_version).bind(hash).bind(Time::now()).and("invite_hash =", invite);
    let changed: Option<UserRow> = query.push(" RETURNING *").within(&mut transaction).optional().await?;
    call.commit(transaction, None).await?;
    changed.map(|user| user.session(call.state())).transpose()
}
