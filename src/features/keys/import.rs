//! Importing keys from another system, by the hashes of their secrets.

use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::create::insert;
use super::key::ApiKey;
use super::new_key::NewKey;
use super::settings::Fields;
use crate::auth::{
    AccountHandle, Arguments, Effect, Input, KeyKind, OperationSpec, Requirement, Role, ScopePatterns, SecretHash,
};
use crate::operation::{Operation, reader};
use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::id::AgentId;
use crate::primitives::limits::NAME_CHARS;
use crate::store::{Json, Transaction};

#[derive(Deserialize, JsonSchema)]
struct File {
    /// JSON Lines.
    text: String,
}

impl Input<AccountHandle> for File {}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Line {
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
    let read = reader::<Line>();
    let mut transaction = account.begin().await?;
    let mut data = Vec::new();
    for (line, number) in file.text.lines().zip(1..) {
        // Files that were joined with `cat` have a byte-order mark at the start of each part.
        let line = line.trim_start_matches('\u{feff}').trim();
        if line.is_empty() {
            continue;
        }
        let imported = async { import_one(&account, &mut transaction, read(parse(line)?)?).await }.await;
        data.push(
            imported
                .map_err(|error| error.code.with_message(format!("line {number}: {error} Nothing was imported.")))?,
        );
    }
    if data.is_empty() {
        return Err(ErrorCode::InvalidRequest
            .with_message("The file holds no keys. Each line is an object with `name` and `sha256`."));
    }
    account.commit(transaction, format!("{} keys", data.len())).await?;
    Ok(Imported { data })
}

fn parse(line: &str) -> Result<Arguments> {
    let fields: Arguments = serde_json::from_str(line).map_err(|error| {
        ErrorCode::InvalidRequest.with_message(format!(
            "This is not one JSON object (see column {}). The file must be JSON Lines: one key on each line.",
            error.column()
        ))
    })?;
    // Treating a blank id as absent would turn an agent key into an account key.
    match fields.get("agentId").is_some_and(|id| id == "") {
        true => Err(Error::invalid("agentId", "is blank. Name the agent, or leave it out for an account key")),
        false => Ok(fields),
    }
}

async fn import_one(account: &AccountHandle, transaction: &mut Transaction, mut line: Line) -> Result<ApiKey> {
    let hash: SecretHash = line
        .sha256
        .parse()
        .map_err(|_| Error::invalid("sha256", "must be the 64 hex digits of the secret's SHA-256"))?;
    let scopes = line
        .fields
        .scopes
        .take()
        .map(|requested| ScopePatterns::imported(KeyKind::of(line.agent_id), &requested))
        .transpose()?;
    let mut new = NewKey::named(&line.name, line.agent_id).with(line.fields)?;
    new.settings.scopes = scopes.map_or(new.settings.scopes, Json);

    if account.is_secret_taken(transaction, hash).await? {
        return Err(ErrorCode::Conflict.with_message("A key with this `sha256` exists already."));
    }
    insert(account, transaction, new, Some(hash), None).await
}
