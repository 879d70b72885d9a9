//! Signs requests according to the Standard Webhooks specification.

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use base64::prelude::BASE64_STANDARD;
use reqwest::RequestBuilder;
use secrecy::{ExposeSecret, SecretString};

use crate::primitives::crypto::hmac_sha256;
use crate::primitives::time::Time;

const PREFIX: &str = "whsec_";
const ANY_PADDING: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new()
        .with_decode_padding_mode(DecodePaddingMode::Indifferent)
        .with_decode_allow_trailing_bits(true),
);

pub fn generate_signing_secret() -> SecretString {
    format!("{PREFIX}{}", BASE64_STANDARD.encode(rand::random::<[u8; 32]>())).into()
}

/// The HMAC key: the decoded base64 after `whsec_`, or the secret's raw bytes if it has no such prefix.
fn key_of(secret: &SecretString) -> Option<Vec<u8>> {
    match secret.expose_secret().strip_prefix(PREFIX) {
        Some(encoded) => ANY_PADDING.decode(encoded).ok().filter(|key| !key.is_empty()),
        None => Some(secret.expose_secret().as_bytes().to_vec()),
    }
}

pub fn check_signing_secret(secret: &SecretString) -> Result<(), &'static str> {
    key_of(secret).map(drop).ok_or("starts with `whsec_`, so the rest must be base64")
}

/// Adds `body` and its signature headers to the request. `id` must stay the same across retries.
pub fn signed(request: RequestBuilder, secret: &SecretString, id: &str, body: String) -> RequestBuilder {
    let timestamp = Time::now().unix_seconds();
    let signature = hmac_sha256(&key_of(secret).unwrap_or_default(), format!("{id}.{timestamp}.{body}").as_bytes());
    request
        .header("content-type", "application/json")
        .header("webhook-id", id)
        .header("webhook-timestamp", timestamp)
        .header("webhook-signature", format!("v1,{}", BASE64_STANDARD.encode(signature)))
        .body(body)
}
