//! The routes that only the 1.8 format has. Each is a custom method: `POST /v1/account/api_keys/{keyId}:name`.

use serde_json::{Value, json};

use super::keys;
use super::reply::{self, KeyReply};
use super::workspaces::{self, Grant};
use crate::catalog;
use crate::operation::{Declaration, Route};
use crate::primitives::error::{ErrorCode, Result};
use crate::rest::compat::Translation;
use crate::rest::compat::exchange::Exchange;
use crate::rest::compat::native::{Key, KeyParams};
use crate::rest::compat::version::Version;

pub fn translations() -> [Translation; 6] {
    let (read, update): (&[&Declaration], &[&Declaration]) = (&[&catalog::GET_API_KEY], &[&catalog::UPDATE_API_KEY]);
    let conflict = |method_and_path| Route { status: 409, ..Route::ok(method_and_path) };
    let all = [
        Translation::new(
            Route::ok("POST /v1/account/api_keys/{keyId}:rotate"),
            "Rotate a key",
            &[&catalog::ROTATE_API_KEY],
            keys::rotate,
        ),
        Translation::new(
            Route::ok("POST /v1/account/api_keys/{keyId}:addWorkspace"),
            "Grant a workspace",
            update,
            workspaces::add,
        ),
        Translation::new(
            Route::ok("POST /v1/account/api_keys/{keyId}:removeWorkspace"),
            "Take a workspace away",
            update,
            remove_workspace,
        ),
        Translation::new(
            Route::ok("POST /v1/account/api_keys/{keyId}:disable"),
            "Revoke a key permanently",
            &[&catalog::DEACTIVATE_API_KEY],
            disable,
        ),
        Translation::new(conflict("POST /v1/account/api_keys/{keyId}:enable"), "Refuse to enable a key", read, enable),
        Translation::new(conflict("POST /v1/account/api_keys/{keyId}:reveal"), "Refuse to show a secret", read, reveal),
    ];
    all.map(|translation| translation.only_in(Version::V1).with_output_schema(reply::v1_schema))
}

async fn remove_workspace(exchange: Exchange, grant: Grant) -> Result<KeyReply> {
    reply::of(&exchange, &catalog::UPDATE_API_KEY, grant.removal()).await
}

async fn disable(exchange: Exchange, params: KeyParams) -> Result<KeyReply> {
    reply::of(&exchange, &catalog::DEACTIVATE_API_KEY, json!(params)).await
}

async fn enable(exchange: Exchange, params: KeyParams) -> Result<Value> {
    let key: Key = exchange.invoke(&catalog::GET_API_KEY, json!(params)).await?;
    let advice = match key.status.as_str() {
        "active" => "This key is active, and needs no change.".to_owned(),
        status => format!("This key is {status}. Create a new key."),
    };
    refuse(&exchange, format!("Keys cannot be enabled, because disabling a key revokes it permanently. {advice}"))
}

async fn reveal(exchange: Exchange, params: KeyParams) -> Result<Value> {
    exchange.invoke::<Key>(&catalog::GET_API_KEY, json!(params)).await?;
    let message =
        "A secret cannot be shown again, because only its hash is stored. Rotate the key to get a new secret.";
    refuse(&exchange, message.to_owned())
}

/// Returns a 409, and records it in the audit row, which would otherwise show a successful read.
fn refuse(exchange: &Exchange, message: String) -> Result<Value> {
    Err(ErrorCode::Conflict.with_message(message)).inspect_err(|error| exchange.call.fail(error))
}
