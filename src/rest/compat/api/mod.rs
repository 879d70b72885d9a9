//! `/api/v1`, in the formats of Agentcy's and Inkbox's APIs.

mod conversations;
mod create;
mod keys;
mod signup;
mod spelling;

use super::Translation;
use crate::catalog;
use crate::operation::{Declaration, Route};

const FIELD_NAMES: &[(&str, &str)] = &[
    ("expiresAt", "expires_at"),
    ("allowedIps", "allowed_ips"),
    ("humanEmail", "human_email"),
    ("noteToHuman", "note_to_human"),
    ("displayName", "display_name"),
    ("agentHandle", "agent_handle"),
    ("emailLocalPart", "email_local_part"),
    ("verificationCode", "verification_code"),
];

pub fn translations() -> Vec<Translation> {
    let either: &[&Declaration] = &[&catalog::CREATE_ACCOUNT_KEY, &catalog::CREATE_AGENT_KEY];
    let all = [
        Translation::new(
            Route::created("POST /api/v1/api-keys"),
            "Make a key, by role or for an identity",
            either,
            create::create,
        )
        .ignoring(create::ECHOED),
        Translation::new(Route::ok("GET /api/v1/api-keys"), "List keys", &[&catalog::LIST_API_KEYS], keys::list),
        Translation::new(
            Route::no_content("DELETE /api/v1/api-keys/{keyId}"),
            "Delete a key",
            &[&catalog::DELETE_API_KEY],
            keys::delete,
        ),
        Translation::new(
            Route::ok("GET /api/v1/api-keys/{keyId}/usage"),
            "Read a key's usage",
            &[&catalog::GET_KEY_USAGE],
            keys::usage,
        )
        .with_output_schema(spelling::of_schema),
        Translation::new(
            Route::ok("GET /api/v1/api-keys/self"),
            "Describe this key",
            &[&catalog::GET_CURRENT_KEY],
            keys::read_current,
        ),
        Translation::new(
            Route::ok("POST /api/v1/api-keys/self/revoke"),
            "Revoke this key",
            &[&catalog::REVOKE_CURRENT_KEY],
            keys::revoke_current,
        ),
        Translation::new(
            Route::ok("GET /api/v1/chat/conversations"),
            "List conversations",
            &[&catalog::LIST_CONVERSATIONS],
            conversations::list,
        )
        .with_output_schema(spelling::of_page_schema),
        Translation::new(
            Route::created("POST /api/v1/agent-signup"),
            "Ask for an identity",
            &[&catalog::SIGN_UP],
            signup::create,
        )
        .with_output_schema(spelling::of_schema),
        Translation::new(
            Route::ok("POST /api/v1/agent-signup/verify"),
            "Claim an identity with its code",
            &[&catalog::VERIFY_SIGNUP],
            signup::verify,
        )
        .with_output_schema(spelling::of_schema),
        Translation::new(
            Route::ok("POST /api/v1/agent-signup/resend-verification"),
            "Ask for a new code",
            &[&catalog::RESEND_SIGNUP_CODE],
            signup::resend,
        )
        .with_output_schema(spelling::of_schema),
        Translation::new(
            Route::ok("GET /api/v1/agent-signup/status"),
            "Read a signup's status",
            &[&catalog::GET_SIGNUP_STATUS],
            signup::status,
        ),
    ];
    all.map(|translation| translation.with_field_names(FIELD_NAMES)).into()
}
