//! Argon2id, off the request threads and a few at a time: each hash takes 19 MiB.

use argon2::Argon2;
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use secrecy::{ExposeSecret, SecretString};
use tokio::sync::Semaphore;

use crate::auth::model::secret::random_base62;
use crate::primitives::error::{Error, ErrorCode, Result};

static WORKING: Semaphore = Semaphore::const_new(1);
static WAITING: Semaphore = Semaphore::const_new(64);

async fn in_turn<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    let busy =
        |_| ErrorCode::RateLimited.with_message("Too many sign-ins are under way. Try again shortly.").retry_after(2);
    let _waiting = WAITING.try_acquire().map_err(busy)?;
    let working = WORKING.acquire().await.map_err(Error::internal)?;
    // The permit goes with the work, which runs on even if the caller hangs up.
    let task = tokio::task::spawn_blocking(move || (work(), working).0);
    task.await.map_err(Error::internal)
}

pub fn generate_password() -> String {
    random_base62(24)
}

pub fn check_new_password(field: &str, password: &SecretString) -> Result<()> {
    match password.expose_secret().chars().count() {
        8.. => Ok(()),
        _ => Err(Error::invalid(field, "must be at least 8 characters")),
    }
}

pub async fn hash_password(password: SecretString) -> Result<String> {
    let hash = in_turn(move || Argon2::default().hash_password(password.expose_secret().as_bytes())).await?;
    Ok(hash.map_err(Error::internal)?.to_string())
}

/// Takes as long without a hash as with one, so that timing does not tell who has an account.
pub(in crate::auth) async fn verify_password(password: SecretString, hash: Option<String>) -> Result<bool> {
    in_turn(move || {
        let password = password.expose_secret().as_bytes();
        match hash.as_deref().and_then(|hash| PasswordHash::new(hash).ok()) {
            Some(hash) => Argon2::default().verify_password(password, &hash).is_ok(),
            None => {
                let _ = std::hint::black_box(Argon2::default().hash_password(password));
                false
            }
        }
    })
    .await
}
