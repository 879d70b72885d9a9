//! The six-digit code that an admin gives to an agent to approve its signup.

use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};

use super::signup::Signup;
use crate::auth::SignupHandle;
use crate::primitives::crypto::Vault;
use crate::primitives::error::Result;
use crate::primitives::id::{OrganizationId, SignupId};
use crate::services::jobs::{JobKind, NewJob};
use crate::services::notifications::{Notice, NotificationKind};
use crate::store::Transaction;

pub const LIFETIME: Duration = Duration::from_secs(48 * 60 * 60);
pub const MAX_TRIES: i64 = 5;
/// The most codes issued for one signup. With the limit on pending signups, this bounds the guesses against one admin.
pub const MAX_PER_SIGNUP: i64 = 4;

/// Generates a code and encrypts it. It is not hashed, because an admin must be able to read it.
pub fn generate_sealed(vault: &Vault, id: SignupId) -> Result<String> {
    vault.seal(&SecretString::from(format!("{:06}", rand::random_range(0..1_000_000))), &id.to_string())
}

impl Signup {
    /// Returns the code, or `None` if it can no longer be used.
    pub fn code(&self, vault: &Vault) -> Result<Option<String>> {
        if self.check_pending().is_err() || self.hidden.wrong_tries >= MAX_TRIES {
            return Ok(None);
        }
        Ok(Some(vault.unseal(&self.hidden.sealed_code, &self.id.to_string())?.expose_secret().to_owned()))
    }
}

/// Posts a notice to the admin's organization, if there is one, and queues the email with the code. The notice omits
/// the code, because keys can read notices.
pub async fn announce(
    signups: &SignupHandle<'_>,
    transaction: &mut Transaction,
    to: Option<OrganizationId>,
    id: SignupId,
) -> Result<()> {
    let Some(organization_id) = to else { return Ok(()) };
    let message = "An agent asks for an identity. An admin finds it and its code in the console, under Signups.";
    let notice = Notice::new(NotificationKind::AgentSignedUp, id, message);
    signups.notify_admin(transaction, organization_id, notice, NewJob::now(JobKind::MailCode, id)).await
}
