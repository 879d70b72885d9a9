//! Importing keys from another system, by the hashes of their secrets.

use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::create::insert;
use super::import_file;
use super::key::ApiKey;
use super::new_key::NewKey;
use super::settings::Fields;
use crate::auth::{
    AccountHandle, Arguments, Effect, Input, KeyKind, OperationSpec, Requirement, Role, ScopePatterns, SecretHash,
};
use crate::operation::{Operation, input_schema, reader};
use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::id::AgentId;
use crate::primitives::limits::NAME_CHARS;
use crate::store::{Json, Transaction};

#[derive(Deserialize, JsonSchema)]
struct File {
    /// JSON, in any of the forms that `import_file` reads.
    text: String,
}

impl Input<AccountHandle> for File {}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct ImportedKey {
    #[schemars(length(min = 1, max = NAME_CHARS))]
    name: String,
    sha256: String,
    agent_id: Option<AgentId>,
    #[serde(flatten)]
    fields: Fields,
}

#[derive(Serialize, JsonSchema)]
struct Imported {
    data: Vec<ApiKey>,
}

/// Has no route, because only someone with direct access to the database may import a legacy `*` key.
pub static IMPORT_KEYS: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "api_key.import",
        title: "Import keys",
        description: "Imports all of a file's keys, or none.",
        requirement: Requirement::Role(Role::Owner),
        effect: Effect::Write,
    };
    Operation::new(spec, import)
});

async fn import(account: AccountHandle, file: File) -> Result<Imported> {
    let (read, schema) = (reader::<ImportedKey>(), input_schema::<ImportedKey>());
    let field_names: Vec<&str> =
        schema["properties"].as_object().into_iter().flatten().map(|(name, _)| name.as_str()).collect();
    let entries = import_file::entries(&file.text, &field_names).map_err(nothing_imported)?;
    if entries.is_empty() {
        return Err(ErrorCode::InvalidRequest
            .with_message("The file holds no keys. Each key is an object with `name` and `sha256`."));
    }
    let mut transaction = account.begin().await?;
    let mut data = Vec::new();
    for (place, fields) in entries {
        let imported = async { import_one(&account, &mut transaction, read(checked(fields)?)?).await }.await;
        data.push(imported.map_err(|error| nothing_imported(place.locate(error)))?);
    }
    account.commit(transaction, format!("{} keys", data.len())).await?;
    Ok(Imported { data })
}

fn nothing_imported(error: Error) -> Error {
    error.code.with_message(format!("{error} Nothing was imported."))
}

fn checked(fields: Arguments) -> Result<Arguments> {
    // A list route's reply has an `id` and no hash. Naming its first unknown field would hide the real problem.
    if fields.contains_key("id") && !fields.contains_key("sha256") {
        let problem = "is required. A list of keys does not show it, so take each secret's hash from the old system";
        return Err(Error::invalid("sha256", problem));
    }
    // Treating a blank id as absent would turn an agent key into an account key.
    match fields.get("agentId").is_some_and(|id| id == "") {
        true => Err(Error::invalid("agentId", "is blank. Name the agent, or leave it out for an account key")),
        false => Ok(fields),
    }
}

async fn import_one(account: &AccountHandle, transaction: &mut Transaction, mut key: ImportedKey) -> Result<ApiKey> {
    let hash: SecretHash = key
        .sha256
        .parse()
        .map_err(|_| Error::invalid("sha256", "must be the 64 hex digits of the secret's SHA-256"))?;
    let scopes = key
        .fields
        .scopes
        .take()
        .map(|requested| ScopePatterns::imported(KeyKind::of(key.agent_id), &requested))
        .transpose()?;
    let mut new = NewKey::named(&key.name, key.agent_id).with(key.fields)?;
    new.settings.scopes = scopes.map_or(new.settings.scopes, Json);

    if account.is_secret_taken(transaction, hash).await? {
        return Err(ErrorCode::Conflict.with_message("A key with this `sha256` exists already."));
    }
    insert(account, transaction, new, Some(hash), None).await
}
