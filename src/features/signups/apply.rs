use std::net::IpAddr;
use std::sync::LazyLock;
use std::time::Duration;

use heck::ToKebabCase;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::code;
use super::signup::ClaimStatus;
use crate::auth::{
    Effect, Input, KeyKind, KeySecret, OperationSpec, PublicHandle, Requirement, SignupHandle, random_base62,
};
use crate::operation::Operation;
use crate::primitives::address;
use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::id::{AgentId, Id, KeyId, OrganizationId, SignupId};
use crate::primitives::limits::{DESCRIPTION_CHARS, NAME_CHARS};
use crate::primitives::text::non_blank;
use crate::primitives::time::Time;
use crate::store::Transaction;

const HOUR: Duration = Duration::from_secs(60 * 60);
const MAX_PER_SOURCE_PER_HOUR: i64 = 20;
const MAX_PENDING_PER_EMAIL: i64 = 10;
const MAX_PENDING_TOTAL: i64 = 10_000;
const HANDLE_CHARS: usize = 63;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Application {
    /// An admin's email address.
    human_email: String,
    /// Who the agent is, and why it wants access.
    #[schemars(length(max = DESCRIPTION_CHARS))]
    note_to_human: Option<String>,
    /// The agent's name; its handle by default.
    #[schemars(length(max = NAME_CHARS))]
    display_name: Option<String>,
    /// Letters, digits and hyphens; made from the name by default.
    agent_handle: Option<String>,
    /// The part of its email address before the @; its handle by default.
    email_local_part: Option<String>,
}

impl Input<PublicHandle> for Application {}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Receipt {
    /// The secret. Store it now: it cannot be shown again.
    api_key: String,
    /// A placeholder id until the signup is claimed.
    organization_id: OrganizationId,
    agent_handle: String,
    /// The address of the inbox that the agent gets when the signup is claimed.
    email_address: String,
    claim_status: ClaimStatus,
    human_email: String,
    message: &'static str,
}

pub static SIGN_UP: LazyLock<Operation<PublicHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "signup.create",
        title: "Ask for an identity",
        description: "Gives an agent a key that does nothing until an admin approves it. The reply does not say whether the email address is known.",
        requirement: Requirement::Public,
        effect: Effect::Write,
    };
    Operation::new(spec, apply)
});

async fn apply(public: PublicHandle, request: Application) -> Result<Receipt> {
    let signups = public.signups();
    let mut transaction = signups.begin().await?;
    if !signups.is_open(&mut transaction).await? {
        return Err(ErrorCode::Forbidden
            .with_message("This server does not accept signups. An admin can set `allowAgentSignup`."));
    }
    let human_email = address::email(&request.human_email).map_err(|problem| Error::invalid("humanEmail", problem))?;
    let display_name = request.display_name.and_then(non_blank);
    let agent_handle =
        checked_slug("agentHandle", request.agent_handle)?.unwrap_or_else(|| handle_for(display_name.as_deref()));
    let local_part = checked_slug("emailLocalPart", request.email_local_part)?.unwrap_or_else(|| agent_handle.clone());
    // Use the server's domain. One of the organization's domains would reveal that the email address is an admin's.
    let domain =
        signups.services().settings.public_url.domain().filter(|name| name.contains('.')).unwrap_or("keyward.invalid");
    let (email_address, source) = (format!("{local_part}@{domain}"), source_of(signups.call().request_info().ip));
    check_limits(&signups, &mut transaction, &source, &human_email).await?;

    let (organization_id, user_id) = signups.admin(&mut transaction, &human_email).await?.unzip();
    let (id, throwaway_id, now) = (SignupId::generate(), OrganizationId::generate(), Time::now());
    let secret = KeySecret::generate(KeyKind::Agent);
    signups
        .sql(
            "INSERT INTO signups (id, organization_id, user_id, throwaway_id, key_id, agent_id, secret_hash, last4, human_email,
                note_to_human, display_name, agent_handle, email_address, source, claim_status, sealed_code, codes_issued,
                wrong_tries, expires_at, created_at, updated_at)
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16, 1, 0, $17, $18, $18)",
        )
        .bind(id)
        .bind(organization_id)
        .bind(user_id)
        .bind(throwaway_id)
        .bind(KeyId::generate())
        .bind(AgentId::generate())
        .bind(secret.hash())
        .bind(secret.last4())
        .bind(&human_email)
        .bind(request.note_to_human.and_then(non_blank))
        .bind(display_name.as_ref().unwrap_or(&agent_handle))
        .bind(&agent_handle)
        .bind(&email_address)
        .bind(source)
        .bind(ClaimStatus::Unclaimed)
        .bind(code::generate_sealed(&signups.services().vault, id)?)
        .bind(now + code::LIFETIME)
        .bind(now)
        .execute(&mut transaction)
        .await?;
    code::announce(&signups, &mut transaction, organization_id, id).await?;
    signups.commit(transaction).await?;
    Ok(Receipt {
        api_key: secret.reveal(),
        organization_id: throwaway_id,
        agent_handle,
        email_address,
        claim_status: ClaimStatus::Unclaimed,
        human_email,
        message: "If that email address belongs to an admin, they now have a six-digit code. Ask them for it, and verify within 48 hours.",
    })
}

fn is_slug(text: &str) -> bool {
    let is_piece = |piece: &str| !piece.is_empty() && piece.bytes().all(|byte| byte.is_ascii_alphanumeric());
    text.len() <= HANDLE_CHARS && text.split(['-', '_', '.']).all(is_piece)
}

fn checked_slug(field: &str, text: Option<String>) -> Result<Option<String>> {
    match text.and_then(non_blank).map(|slug| slug.trim_start_matches('@').to_ascii_lowercase()) {
        Some(slug) if !is_slug(&slug) => Err(Error::invalid(
            field,
            format!("takes up to {HANDLE_CHARS} letters and digits, with - _ or . between them"),
        )),
        slug => Ok(slug),
    }
}

fn handle_for(name: Option<&str>) -> String {
    let from_name = name.map(str::to_kebab_case).filter(|handle| is_slug(handle));
    from_name.unwrap_or_else(|| format!("agent-{}", random_base62(6).to_ascii_lowercase()))
}

/// Returns the source that signups are counted by. IPv6 addresses are grouped by /64, because one customer has a /64.
fn source_of(ip: Option<IpAddr>) -> String {
    match ip.map(|ip| ip.to_canonical()) {
        Some(IpAddr::V6(ip)) => ipnet::Ipv6Net::new_assert(ip, 64).trunc().to_string(),
        Some(ip) => ip.to_string(),
        None => "unknown".to_owned(),
    }
}

/// Enforces the signup limits, which are the same for known and unknown email addresses. Withdrawn signups still
/// count, or withdrawing would allow more guesses at a code.
async fn check_limits(
    signups: &SignupHandle<'_>,
    transaction: &mut Transaction,
    source: &str,
    email: &str,
) -> Result<()> {
    let query = signups.sql(
        "SELECT (SELECT COUNT(*) FROM signups WHERE source = $1 AND created_at > $2), COUNT(CASE WHEN human_email = $3 THEN 1 END), COUNT(*)
         FROM signups WHERE claim_status = 'agent_unclaimed' AND expires_at > $4",
    );
    let now = Time::now();
    let (from_source, for_email, total): (i64, i64, i64) =
        query.bind(source).bind(now - HOUR).bind(email).bind(now).within(transaction).one_or_not_found("count").await?;
    let cause = if from_source >= MAX_PER_SOURCE_PER_HOUR {
        "Too many signups came from your IP address in the last hour."
    } else if for_email >= MAX_PENDING_PER_EMAIL || total >= MAX_PENDING_TOTAL {
        "Too many signups are pending. Try again when some have been decided or have expired."
    } else {
        return Ok(());
    };
    Err(ErrorCode::RateLimited.with_message(cause).retry_after(HOUR.as_secs()))
}
