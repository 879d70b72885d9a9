use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sqlx::{FromRow, Row};

use crate::auth::{AccountHandle, AgentHandle, Input};
use crate::primitives::address::with_parents;
use crate::primitives::error::Result;
use crate::primitives::id::DomainId;
use crate::primitives::string_enum::string_enum;
use crate::primitives::time::Time;
use crate::providers::DkimKey;
use crate::store::pagination::Listed;

pub(super) const SELECT: &str = "SELECT * FROM domains WHERE organization_id = $1";

string_enum! {
    pub enum DomainStatus {
        Pending = "pending",
        Verified = "verified",
    }
}

#[derive(Serialize, JsonSchema)]
pub struct Domain {
    #[serde(flatten)]
    pub row: DomainRow,
    /// The DNS records to publish before verifying.
    pub records: Vec<DnsRecord>,
}

#[derive(Serialize, JsonSchema, FromRow)]
#[serde(rename_all = "camelCase")]
pub struct DomainRow {
    pub id: DomainId,
    name: String,
    /// Mail is signed once this is `verified`.
    pub status: DomainStatus,
    /// The problem that the latest verification found, if any.
    problem: Option<String>,
    #[serde(skip)]
    selector: String,
    #[serde(skip)]
    pub public_key: String,
    #[serde(skip)]
    sealed_private_key: String,
    created_at: Time,
    updated_at: Time,
}

#[derive(Serialize, JsonSchema)]
pub struct DnsRecord {
    #[serde(rename = "type")]
    kind: &'static str,
    pub name: String,
    value: String,
}

impl<'r, R: Row> FromRow<'r, R> for Domain
where
    DomainRow: FromRow<'r, R>,
{
    fn from_row(row: &'r R) -> sqlx::Result<Self> {
        let row = DomainRow::from_row(row)?;
        let name = format!("{}._domainkey.{}", row.selector, row.name);
        Ok(Self {
            records: vec![DnsRecord { kind: "TXT", name, value: format!("v=DKIM1; k=rsa; p={}", row.public_key) }],
            row,
        })
    }
}

impl Listed for Domain {
    type Id = DomainId;

    fn id(&self) -> DomainId {
        self.row.id
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct DomainParams {
    /// The domain's id.
    pub domain_id: DomainId,
}

impl Input<AccountHandle> for DomainParams {}

impl DomainParams {
    pub async fn load(&self, account: &AccountHandle) -> Result<Domain> {
        account.sql(SELECT).and("id =", Some(self.domain_id)).one_or_not_found("domain").await
    }
}

/// Returns the DKIM key for the email address `from`: the key of its domain if that is verified, or else of the nearest
/// verified parent domain.
pub async fn signing_key(agent: &AgentHandle, from: &str) -> Result<Option<DkimKey>> {
    let names = with_parents(from.rsplit('@').next().unwrap_or_default());
    let query = agent
        .sql(SELECT)
        .push(" AND EXISTS (SELECT 1 FROM agents WHERE id = $2) AND status = 'verified' AND name IN ")
        .push_list(names);
    let Some(row) = query.push(" ORDER BY LENGTH(name) DESC LIMIT 1").optional::<DomainRow>().await? else {
        return Ok(None);
    };
    let private_key = agent.services().vault.unseal(&row.sealed_private_key, &row.id.to_string())?;
    Ok(Some(DkimKey { domain: row.name, selector: row.selector, private_key }))
}
