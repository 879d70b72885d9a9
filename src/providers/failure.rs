//! Why an outside call failed, and what follows from that.

use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};

use crate::primitives::error::{Error, ErrorCode};
use crate::primitives::text::shortened;

const CAUSE_BYTES: usize = 600;

#[derive(Debug)]
pub struct Failure {
    pub code: ErrorCode,
    pub message: String,
    /// False only when the provider certainly did no work, so that the credit is returned.
    pub may_have_worked: bool,
    /// The same request may succeed later.
    pub is_transient: bool,
    pub retry_after: Option<Duration>,
}

impl Failure {
    /// The provider turned the request away, or never got it.
    pub fn refused(message: impl Into<String>) -> Self {
        Self {
            code: ErrorCode::ProviderError,
            message: message.into(),
            may_have_worked: false,
            is_transient: false,
            retry_after: None,
        }
    }

    /// The provider took the request, and what came back is of no use.
    pub fn bad_reply(message: impl Into<String>) -> Self {
        Self { may_have_worked: true, ..Self::refused(message) }
    }

    pub fn transient(self) -> Self {
        Self { is_transient: true, ..self }
    }

    /// Some providers quote the key that they reject. It goes before the cut, which could split it.
    pub fn without(self, secret: Option<&SecretString>) -> Self {
        let message = match secret {
            Some(secret) => self.message.replace(secret.expose_secret(), "[secret]"),
            None => self.message,
        };
        Self { message: shortened(&message, CAUSE_BYTES), ..self }
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        let retry_after_seconds = failure.retry_after.map(|wait| wait.as_secs_f64().ceil() as u64);
        Self { retry_after_seconds, ..failure.code.with_message(failure.message) }
    }
}
