use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::spelling;
use crate::auth::NoInput;
use crate::catalog;
use crate::features::signups::ClaimStatus;
use crate::primitives::error::Result;
use crate::rest::compat::exchange::Exchange;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all(serialize = "camelCase"))]
pub struct Application {
    /// An admin's email address.
    human_email: String,
    /// Who the agent is, and why it wants to sign up.
    note_to_human: Option<String>,
    display_name: Option<String>,
    agent_handle: Option<String>,
    email_local_part: Option<String>,
}

pub async fn create(exchange: Exchange, application: Application) -> Result<Value> {
    Ok(spelling::of_reply(exchange.invoke(&catalog::SIGN_UP, json!(application)).await?))
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all(serialize = "camelCase"))]
pub struct Proof {
    /// The six digits that the admin was given.
    verification_code: String,
}

pub async fn verify(exchange: Exchange, proof: Proof) -> Result<Value> {
    Ok(spelling::of_reply(exchange.invoke(&catalog::VERIFY_SIGNUP, json!(proof)).await?))
}

pub async fn resend(exchange: Exchange, _: NoInput) -> Result<Value> {
    Ok(spelling::of_reply(exchange.invoke(&catalog::RESEND_SIGNUP_CODE, json!({})).await?))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct NativeStatus {
    can_receive: bool,
    claim_status: ClaimStatus,
    human_email: String,
}

#[derive(Serialize, JsonSchema)]
pub struct Status {
    claim_status: ClaimStatus,
    /// Until the signup is claimed, this does not reveal whether the email address belongs to a known person.
    human_state: &'static str,
    human_email: String,
    restrictions: Restrictions,
}

#[derive(Serialize, JsonSchema)]
struct Restrictions {
    /// Null means no daily limit.
    max_sends_per_day: Option<i64>,
    /// Always empty: an inbox's rules decide whom an agent may write to.
    allowed_recipients: Vec<String>,
    can_receive: bool,
    can_create_mailboxes: bool,
}

pub async fn status(exchange: Exchange, _: NoInput) -> Result<Status> {
    let NativeStatus { claim_status, human_email, can_receive } =
        exchange.invoke(&catalog::GET_SIGNUP_STATUS, json!({})).await?;
    let is_claimed = claim_status == ClaimStatus::Claimed;
    Ok(Status {
        claim_status,
        human_state: if is_claimed { "human_account_verified" } else { "human_pending" },
        human_email,
        restrictions: Restrictions {
            max_sends_per_day: (!is_claimed).then_some(0),
            allowed_recipients: Vec::new(),
            can_receive,
            can_create_mailboxes: false,
        },
    })
}
