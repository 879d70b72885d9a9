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

/// As an admin sees it. The agent is shown less.
#[derive(Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
pub struct Signup {
    pub id: SignupId,
    pub claim_status: ClaimStatus,
    pub human_email: String,
    /// Written by a stranger, as are the name, the handle and the address.
    pub note_to_human: Option<String>,
    pub display_name: String,
    pub agent_handle: String,
    pub email_address: String,
    /// The address that it asked from.
    pub source: String,
    /// The agent and the key exist only once it is claimed.
    pub agent_id: AgentId,
    pub key_id: KeyId,
    /// Give it to the agent to vouch for it. Null once it is of no use.
    #[sqlx(skip)]
    pub verification_code: Option<String>,
    pub expires_at: Option<Time>,
    /// When the agent withdrew.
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
