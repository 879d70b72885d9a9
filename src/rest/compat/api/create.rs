//! Key creation. A body with `name` creates a key by role, and a body with `label` creates a key for an identity.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::keys::Record;
use super::spelling;
use crate::auth::{Role, ScopePatterns};
use crate::catalog;
use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::limits::{DESCRIPTION_CHARS, NAME_CHARS};
use crate::primitives::time::Time;
use crate::rest::compat::exchange::Exchange;
use crate::rest::compat::native::Key;

pub const ECHOED: &[&str] = &[
    "id",
    "organization_id",
    "created_by",
    "creator_type",
    "status",
    "display_prefix",
    "last4",
    "key_fingerprint",
    "created_at",
    "updated_at",
    "last_used_at",
    "revoked_at",
];

#[derive(Deserialize, JsonSchema)]
pub struct NewKey {
    /// Creates an account key by role.
    name: Option<String>,
    /// Only with `name`. `viewer`, the default, gives every read scope, and `member` gives every scope.
    role: Option<Role>,
    /// Only with `name`.
    expires_at: Option<Time>,
    /// Only with `name`.
    allowed_ips: Option<Vec<String>>,
    /// Only with `name`.
    #[schemars(length(max = DESCRIPTION_CHARS))]
    notes: Option<String>,
    /// Creates a key for `scoped_identity_id`. Without that field, creates an account key with every scope.
    #[schemars(length(min = 1, max = NAME_CHARS))]
    label: Option<String>,
    /// Only with `label`.
    description: Option<String>,
    /// Only with `label`. The agent's id, in native or UUID form.
    scoped_identity_id: Option<String>,
}

#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
pub enum Created {
    ByRole {
        id: String,
        name: String,
        key: Option<String>,
        key_fingerprint: Option<String>,
        role: Role,
        expires_at: Option<Time>,
        created_at: Time,
    },
    ByLabel {
        api_key: Option<String>,
        record: Box<Record>,
    },
}

pub async fn create(exchange: Exchange, new: NewKey) -> Result<Created> {
    match (&new.name, &new.label) {
        (Some(_), None) => by_role(&exchange, new).await,
        (None, Some(_)) => by_label(&exchange, new).await,
        _ => Err(ErrorCode::InvalidRequest
            .with_message("Send either `name`, for a key by role, or `label`, for an identity's key.")),
    }
}

/// Rejects fields that belong to the other body format. Such a field may have been meant to restrict the key, so it is
/// never silently ignored.
fn reject_misplaced<const N: usize>(fields: [(&str, bool); N], belongs_with: &str) -> Result<()> {
    let misplaced = fields.into_iter().find(|(_, is_sent)| *is_sent);
    misplaced.map_or(Ok(()), |(field, _)| Err(Error::invalid(field, format!("goes only with `{belongs_with}`"))))
}

async fn by_role(exchange: &Exchange, new: NewKey) -> Result<Created> {
    reject_misplaced(
        [("scoped_identity_id", new.scoped_identity_id.is_some()), ("description", new.description.is_some())],
        "label",
    )?;
    let role = new.role.unwrap_or(Role::Viewer);
    let arguments = json!({
        "name": new.name,
        "scopes": ScopePatterns::of_role(role)?,
        "expiresAt": new.expires_at,
        "allowedIps": new.allowed_ips,
        "description": new.notes,
    });
    let key: Key = exchange.invoke(&catalog::CREATE_ACCOUNT_KEY, arguments).await?;
    let (id, key_fingerprint) = (key.id.to_string(), key.fingerprint());
    let Key { name, key, expires_at, created_at, .. } = key;
    Ok(Created::ByRole { id, name, key, key_fingerprint, role, expires_at, created_at })
}

async fn by_label(exchange: &Exchange, new: NewKey) -> Result<Created> {
    let fields = [
        ("role", new.role.is_some()),
        ("expires_at", new.expires_at.is_some()),
        ("allowed_ips", new.allowed_ips.is_some()),
        ("notes", new.notes.is_some()),
    ];
    reject_misplaced(fields, "name")?;
    let mut arguments = json!({ "name": new.label, "description": new.description });
    let (operation, scopes) = match new.scoped_identity_id {
        Some(input) => {
            arguments["agentId"] = json!(spelling::agent_id("scoped_identity_id", &input)?);
            (&catalog::CREATE_AGENT_KEY, ScopePatterns::of_identity())
        }
        None => (&catalog::CREATE_ACCOUNT_KEY, ScopePatterns::of_role(Role::Member)?),
    };
    arguments["scopes"] = json!(scopes);
    let key: Key = exchange.invoke(operation, arguments).await?;
    Ok(Created::ByLabel { record: Box::new(Record::of(exchange, &key)?), api_key: key.key })
}
