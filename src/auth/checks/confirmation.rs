//! Asks a person to confirm a destructive call, for keys whose `confirmation` is `server`.

use std::fmt::Write;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use sha2::{Digest, Sha256};

use crate::auth::model::caller::Caller;
use crate::auth::model::consequence::{Consequence, without_secrets};
use crate::auth::model::request::{Answer, Arguments, Consent};
use crate::auth::model::requirement::OperationSpec;
use crate::auth::state::call::Call;
use crate::primitives::crypto::Vault;
use crate::primitives::error::{ConfirmationPrompt, Error, ErrorCode, Result};
use crate::primitives::id::{ConfirmationId, Id};
use crate::primitives::text::prefix_within;
use crate::primitives::time::{DAY, Time};
use crate::store::Tenant;

const PURPOSE: &str = "confirmation";
const LIFETIME: Duration = Duration::from_secs(5 * 60);
const MAX_SHOWN_BYTES: usize = 4_000;

#[derive(Serialize, Deserialize)]
struct Claims {
    jti: ConfirmationId,
    /// Binds the answer to the key, the operation and the arguments.
    request: String,
    /// The signature lasts longer, so that a late answer can be told from a forged one.
    answer_by: Time,
}

/// Whether this server issued `request_state`.
pub fn is_authentic(vault: &Vault, request_state: &str) -> bool {
    vault.verify::<Claims>(PURPOSE, request_state).is_some()
}

pub(in crate::auth) async fn obtain(
    call: &Call,
    caller: &Caller,
    spec: &OperationSpec,
    arguments: &Arguments,
    consent: Consent,
    consequence: impl Future<Output = Result<Consequence>>,
) -> Result<()> {
    let request = fingerprint(caller, spec, arguments);
    let vault = &call.services().vault;
    match consent {
        Consent::CannotAsk => Err(ErrorCode::ConfirmationRequired.with_message(
            "This key's `confirmation` is `server`: a person must confirm this, and this client cannot ask. \
             Use an MCP client with elicitation at protocol 2026-07-28, or a key with another `confirmation`.",
        )),
        Consent::GivenEarlier => Ok(()),
        Consent::CanAsk => {
            let claims = Claims { jti: ConfirmationId::generate(), request, answer_by: Time::now() + LIFETIME };
            let request_state = vault.sign(PURPOSE, claims, Time::now() + DAY)?;
            let prompt = ConfirmationPrompt { text: prompt(spec, arguments, &consequence.await?.text), request_state };
            Err(Error {
                prompt: Some(Box::new(prompt)),
                ..ErrorCode::ConfirmationRequired.with_message("A person must confirm this.")
            })
        }
        Consent::Answered { request_state, answer } => {
            let claims = vault
                .verify::<Claims>(PURPOSE, &request_state)
                .filter(|claims| claims.request == request && Time::now() < claims.answer_by);
            let claims = claims
                .ok_or_else(|| invalid_confirmation("has expired, or was given for another key, tool or arguments"))?;
            mark_used(call, caller, claims.jti).await?;
            match answer {
                Answer::Confirmed => Ok(()),
                Answer::Declined => Err(ErrorCode::Forbidden.with_message(
                    "The confirmation was declined, so nothing was done. Do not retry unless the person asks.",
                )),
                Answer::Missing => Err(ErrorCode::ConfirmationRequired.with_message(
                    "The confirmation came back without an answer, so nothing was done. The client may have closed it \
                     without showing it to a person. An unattended job needs a key with `confirmation: none`.",
                )),
            }
        }
    }
}

fn invalid_confirmation(problem: &str) -> Error {
    ErrorCode::Forbidden.with_message(format!(
        "The confirmation {problem}. Nothing was done. Call the tool again without `requestState`."
    ))
}

fn fingerprint(caller: &Caller, spec: &OperationSpec, arguments: &Arguments) -> String {
    let mut arguments = Value::Object(arguments.clone());
    arguments.sort_all_objects();
    hex::encode(Sha256::digest(format!("{} {} {arguments}", caller.actor, spec.action)))
}

/// Builds the confirmation prompt. Values are shown as JSON, so that a line break in a value cannot forge a line.
fn prompt(spec: &OperationSpec, arguments: &Arguments, consequence: &str) -> String {
    let mut text = format!("{}? {consequence}\n", spec.title);
    for (name, value) in without_secrets(arguments.clone()) {
        let value = value.to_string();
        let shown = prefix_within(&value, MAX_SHOWN_BYTES);
        let _ = write!(text, "\n{name}: {shown}");
        if shown.len() < value.len() {
            let _ = write!(text, "… ({} more characters are not shown)", value[shown.len()..].chars().count());
        }
    }
    text
}

async fn mark_used(call: &Call, caller: &Caller, id: ConfirmationId) -> Result<()> {
    let store = &call.state().store;
    let mut transaction = store.begin().await?;
    let inserted = Tenant::new(store, caller.organization_id)
        .sql("INSERT INTO used_confirmations (organization_id, id, expires_at) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING")
        .bind(id)
        // The row is kept long after the token expires, in case the nodes' clocks disagree.
        .bind(Time::now() + LIFETIME * 12)
        .execute(&mut transaction)
        .await?;
    transaction.commit().await?;
    if inserted == 1 { Ok(()) } else { Err(invalid_confirmation("was already used")) }
}
