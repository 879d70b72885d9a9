use schemars::JsonSchema;
use serde::Serialize;

use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::id::{AgentId, KeyId, OrganizationId, SignupId, UserId};
use crate::primitives::string_enum::string_enum;
use crate::primitives::time::Time;
use crate::store::pagination::Listed;

pub const SELECT: &str = "SELECT * FROM signups WHERE organization_id = $1";

string_enum! {
    pub enum ClaimStatus {
        Unclaimed = "agent_unclaimed",
        Claimed = "agent_claimed",
        Rejected = "agent_rejected",
    }
}

/// A signup as an admin sees it. The agent sees fewer fields.
#[derive(Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
pub struct Signup {
    pub id: SignupId,
    pub claim_status: ClaimStatus,
    pub human_email: String,
    /// Untrusted text from an unauthenticated client, as are `displayName`, `agentHandle` and `emailAddress`.
    pub note_to_human: Option<String>,
    pub display_name: String,
    pub agent_handle: String,
    pub email_address: String,
    /// The IP address that the request came from, or its /64 network for IPv6.
    pub source: String,
    /// The agent and the key exist only once the signup is claimed.
    pub agent_id: AgentId,
    pub key_id: KeyId,
    /// Give this code to the agent to approve the signup. Null once the code can no longer be used.
    #[sqlx(skip)]
    pub verification_code: Option<String>,
    pub expires_at: Option<Time>,
    /// When the agent withdrew the signup.
    pub revoked_at: Option<Time>,
    pub created_at: Time,
    pub updated_at: Time,
    #[serde(skip)]
    #[sqlx(flatten)]
    pub hidden: PrivateColumns,
}

#[derive(sqlx::FromRow)]
pub struct PrivateColumns {
    pub organization_id: Option<OrganizationId>,
    pub user_id: Option<UserId>,
    pub secret_hash: String,
    pub last4: String,
    pub sealed_code: String,
    pub codes_issued: i64,
    pub wrong_tries: i64,
}

impl Listed for Signup {
    type Id = SignupId;

    fn id(&self) -> SignupId {
        self.id
    }
}

impl Signup {
    pub fn check_pending(&self) -> Result<()> {
        let ended = match self.claim_status {
            ClaimStatus::Claimed => "been claimed already",
            ClaimStatus::Rejected => "been rejected",
            _ if self.revoked_at.is_some() => "been withdrawn",
            _ if self.expires_at <= Some(Time::now()) => "expired",
            ClaimStatus::Unclaimed => return Ok(()),
        };
        Err(ErrorCode::Conflict.with_message(format!("The signup has {ended}.")))
    }
}
