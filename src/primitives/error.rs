//! The error type that callers see. Each message says what happened and what to do next.

use std::borrow::Cow;
use std::fmt::{self, Display};
use std::panic::Location;

use serde::Serialize;

use super::id::ApprovalId;
use super::string_enum::string_enum;

pub type Result<T, E = Error> = std::result::Result<T, E>;

string_enum! {
    /// The `error` field of a reply.
    pub enum ErrorCode {
        InvalidRequest = "invalid_request",
        Unauthorized = "unauthorized",
        SpendCapReached = "spend_cap_reached",
        InsufficientScope = "insufficient_scope",
        Forbidden = "forbidden",
        PolicyDenied = "policy_denied",
        ConfirmationRequired = "confirmation_required",
        NotFound = "not_found",
        MethodNotAllowed = "method_not_allowed",
        RequestTimeout = "request_timeout",
        Conflict = "conflict",
        Interrupted = "interrupted",
        PayloadTooLarge = "payload_too_large",
        RateLimited = "rate_limited",
        Internal = "internal_error",
        ProviderError = "provider_error",
        Unavailable = "unavailable",
        ProviderTimeout = "provider_timeout",
        Cancelled = "cancelled",
        ApprovalRequired = "approval_required",
    }
}

impl ErrorCode {
    pub fn http_status(self) -> u16 {
        match self {
            Self::InvalidRequest => 400,
            Self::Unauthorized => 401,
            Self::SpendCapReached => 402,
            Self::InsufficientScope
            | Self::Forbidden
            | Self::PolicyDenied
            | Self::ConfirmationRequired
            | Self::ApprovalRequired => 403,
            Self::NotFound => 404,
            Self::MethodNotAllowed => 405,
            Self::RequestTimeout => 408,
            Self::Conflict | Self::Interrupted | Self::Cancelled => 409,
            Self::PayloadTooLarge => 413,
            Self::RateLimited => 429,
            Self::Internal => 500,
            Self::ProviderError => 502,
            Self::Unavailable => 503,
            Self::ProviderTimeout => 504,
        }
    }

    /// Whether the call was denied (credentials, permissions, spend cap or rate limit), rather than invalid or failed.
    pub fn is_denial(self) -> bool {
        matches!(self.http_status(), 401..=403 | 429)
    }

    pub fn with_message(self, message: impl Into<Cow<'static, str>>) -> Error {
        Error {
            code: self,
            message: message.into(),
            retry_after_seconds: None,
            prompt: None,
            approval: None,
            missing_scopes: Vec::new(),
        }
    }
}

#[derive(Debug, Clone)]
pub struct Error {
    pub code: ErrorCode,
    pub message: Cow<'static, str>,
    pub retry_after_seconds: Option<u64>,
    /// Set when the call needs a person's confirmation, and can be retried with it.
    pub prompt: Option<Box<ConfirmationPrompt>>,
    /// Set when the call waits for a person's approval, and can be repeated once it has that.
    pub approval: Option<Box<ApprovalLink>>,
    /// For a call that was denied for insufficient scope, all the additional scopes that it needs.
    pub missing_scopes: Vec<&'static str>,
}

/// The confirmation prompt that a person must accept before a destructive call runs.
#[derive(Debug, Clone)]
pub struct ConfirmationPrompt {
    pub text: String,
    pub request_state: String,
}

#[derive(Debug, Clone, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct ApprovalLink {
    pub approval_id: ApprovalId,
    /// The console page on which a person decides.
    pub approval_url: String,
}

impl Error {
    pub fn invalid(field: &str, problem: impl Display) -> Self {
        ErrorCode::InvalidRequest.with_message(format!("`{field}` {problem}."))
    }

    /// Also used for a resource that exists but that the caller may not see.
    pub fn not_found(what: &str) -> Self {
        ErrorCode::NotFound.with_message(format!("No such {what} is visible to this caller. Check the id."))
    }

    /// Logs `cause` and returns a generic error, so that the caller never sees the cause.
    #[track_caller]
    pub fn internal(cause: impl Display) -> Self {
        tracing::error!(%cause, operation = current_operation(), at = %Location::caller(), "internal error");
        Self::already_logged()
    }

    /// An internal error whose cause is in the log.
    pub fn already_logged() -> Self {
        ErrorCode::Internal.with_message("The server hit an internal error. Its log has the cause.")
    }

    pub fn retry_after(self, seconds: u64) -> Self {
        Self { retry_after_seconds: Some(seconds), ..self }
    }
}

/// Converts a result's error with [`Error::internal`]. Unlike `map_err`, it logs the line that it is called on.
pub trait OrInternal<T> {
    fn or_internal(self) -> Result<T>;
}

impl<T, E: Display> OrInternal<T> for Result<T, E> {
    #[track_caller]
    fn or_internal(self) -> Result<T> {
        match self {
            Ok(value) => Ok(value),
            Err(cause) => Err(Error::internal(cause)),
        }
    }
}

tokio::task_local! {
    /// The action or the kind of job that the current task runs. A span would not do, as the log level can turn it off.
    pub static OPERATION: &'static str;
}

pub fn current_operation() -> Option<&'static str> {
    OPERATION.try_with(|name| *name).ok()
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
