//! Signing in, and the tokens that people carry afterwards.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::Duration;

use schemars::JsonSchema;
use secrecy::SecretString;
use serde::{Deserialize, Serialize};

use super::call::Call;
use super::caller::{Caller, Role};
use super::gate::Gate;
use super::password::verify_password;
use crate::actor::Actor;
use crate::address;
use crate::error::{Code, Result};
use crate::id::{OrganizationId, UserId};
use crate::store::Epoch;
use crate::time::Time;

const PURPOSE: &str = "session";
const LIFETIME: Duration = Duration::from_secs(12 * 60 * 60);
const THROTTLE_WINDOW: Duration = Duration::from_secs(5 * 60);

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

#[derive(Clone)]
pub(super) struct Person {
    pub caller: Arc<Caller>,
    token_version: i64,
}

#[derive(sqlx::FromRow)]
struct UserRow {
    id: UserId,
    organization_id: OrganizationId,
    role: Role,
    password_hash: Option<String>,
    token_version: i64,
}

impl UserRow {
    fn person(&self) -> Person {
        let caller = Caller::with_role(self.organization_id, Actor::User(self.id), self.role);
        Person { caller: Arc::new(caller), token_version: self.token_version }
    }
}

impl Gate {
    pub(super) async fn person(&self, id: UserId, epoch: Epoch) -> Result<Option<Person>> {
        let load = async {
            let row = self.store.sql("SELECT * FROM users WHERE id = $1").bind(id).optional().await?;
            Ok(row.as_ref().map(UserRow::person))
        };
        self.people.get_or_load(epoch, id, load).await
    }

    pub(super) async fn signed_in_person(&self, token: &str, epoch: Epoch) -> Result<Option<Arc<Caller>>> {
        let Some(claims) = self.services.vault.verify::<Claims>(PURPOSE, token) else {
            return Ok(None);
        };
        let person = self.person(claims.sub, epoch).await?;
        Ok(person.filter(|person| person.token_version == claims.version).map(|person| person.caller))
    }
}

pub(super) async fn sign_in(call: &Call, email: &str, password: SecretString) -> Result<Session> {
    let gate = call.gate();
    let email = address::email(email).unwrap_or_default();
    let attempt = gate.sign_ins.start(&email, call.origin().ip)?;
    let user: Option<UserRow> = gate.store.sql("SELECT * FROM users WHERE email = $1").bind(email).optional().await?;
    let is_right = verify_password(password, user.as_ref().and_then(|user| user.password_hash.clone())).await?;

    let wrong = Code::Unauthorized.because("The email or the password is wrong.");
    let user = user.ok_or_else(|| wrong.clone())?;
    let audited = call.attributed_to(user.person().caller).await?;
    if !is_right {
        audited.deny(&wrong);
        return Err(wrong);
    }
    attempt.succeeded();
    let expires_at = Time::now() + LIFETIME;
    let token = gate.services.vault.sign(PURPOSE, Claims { sub: user.id, version: user.token_version }, expires_at)?;
    Ok(Session { token, expires_at })
}

/// Counts sign-ins that have not succeeded, by email, by address, and by the two together.
pub(super) struct Throttle(moka::sync::Cache<(Option<String>, Option<IpAddr>), Arc<AtomicU32>>);

struct Attempt(Vec<Arc<AtomicU32>>);

impl Throttle {
    pub fn new() -> Self {
        Self(moka::sync::Cache::builder().max_capacity(50_000).time_to_live(THROTTLE_WINDOW).build())
    }

    /// Counted before the password is checked, so that guesses made at once count too.
    fn start(&self, email: &str, ip: Option<IpAddr>) -> Result<Attempt> {
        let email = Some(email.to_owned());
        // The tight limit is on the pair, so that one stranger cannot lock a person out.
        let limits = [((email.clone(), ip), 10), ((None, ip), 100), ((email, None), 100)];
        let mut counters = Vec::new();
        for (key, limit) in limits {
            let counter = self.0.get_with(key, Arc::default);
            if counter.fetch_update(Relaxed, Relaxed, |count| (count < limit).then_some(count + 1)).is_err() {
                let refusal = Code::RateLimited.because("Too many failed sign-ins. Try again in five minutes.");
                return Err(refusal.retry_after(THROTTLE_WINDOW.as_secs()));
            }
            counters.push(counter);
        }
        Ok(Attempt(counters))
    }
}

impl Attempt {
    fn succeeded(self) {
        for counter in self.0 {
            counter.fetch_sub(1, Relaxed);
        }
    }
}
