//! The six digits with which an admin vouches for an agent.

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
pub const TRIES: i64 = 5;
/// With the limit on pending signups, this bounds how many guesses an admin's address can draw.
pub const PER_SIGNUP: i64 = 4;

/// Sealed rather than hashed, since an admin must be able to read it.
pub fn generate_sealed(vault: &Vault, id: SignupId) -> Result<String> {
    vault.seal(&SecretString::from(format!("{:06}", rand::random_range(0..1_000_000))), &id.to_string())
}

impl Signup {
    /// The code, while it can still be used.
    pub fn code(&self, vault: &Vault) -> Result<Option<String>> {
        if self.check_pending().is_err() || self.hidden.wrong_tries >= TRIES {
            return Ok(None);
        }
        Ok(Some(vault.unseal(&self.hidden.sealed_code, &self.id.to_string())?.expose_secret().to_owned()))
    }
}

/// The notice holds no code, since keys may read notices.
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
