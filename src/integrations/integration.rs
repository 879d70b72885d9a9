use schemars::JsonSchema;
use serde::{Deserialize, Serialize, Serializer};

use crate::auth::{AccountHandle, AgentHandle};
use crate::error::{Error, Result};
use crate::id::IntegrationId;
use crate::page::Listed;
use crate::providers::{Provider, ProviderKind};
use crate::store::{Query, Transaction};
use crate::time::Time;
use crate::vault::Vault;

pub(super) const SELECT: &str = "SELECT * FROM integrations WHERE organization_id = $1";

#[derive(Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
pub struct Integration {
    pub id: IntegrationId,
    #[serde(rename = "type")]
    pub kind: ProviderKind,
    pub name: String,
    pub url: String,
    /// The model for agents that name none.
    pub model: Option<String>,
    /// Whether a secret is stored. It is never read back.
    #[serde(rename = "hasSecret", serialize_with = "only_presence")]
    #[schemars(with = "bool")]
    pub sealed_secret: Option<String>,
    /// The price of one call.
    pub credits_per_call: i64,
    pub created_at: Time,
    pub updated_at: Time,
}

fn only_presence<S: Serializer>(secret: &Option<String>, to: S) -> Result<S::Ok, S::Error> {
    to.serialize_bool(secret.is_some())
}

impl Listed for Integration {
    type Id = IntegrationId;

    fn id(&self) -> IntegrationId {
        self.id
    }
}

impl Integration {
    pub(super) fn provider(self, vault: &Vault) -> Result<Provider> {
        Ok(Provider {
            kind: self.kind,
            url: self.url.parse().map_err(Error::internal)?,
            secret: self.sealed_secret.map(|sealed| vault.unseal(&sealed, &self.id.to_string())).transpose()?,
            model: self.model,
            credits_per_call: self.credits_per_call,
            is_operators: false,
        })
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub(super) struct Which {
    /// The integration's id.
    pub integration_id: IntegrationId,
}

impl Which {
    pub fn query<'a>(&self, account: &'a AccountHandle) -> Query<'a> {
        account.sql(SELECT).and("id =", Some(self.integration_id))
    }

    pub async fn load(&self, account: &AccountHandle) -> Result<Integration> {
        self.query(account).found("integration").await
    }
}

/// The provider behind the agent's `integrationId`, unless that was disconnected.
pub async fn provider_of(agent: &AgentHandle) -> Result<Option<Provider>> {
    let query = agent.sql(SELECT).push(" AND id = (SELECT integration_id FROM agents WHERE id = $2)");
    let integration: Option<Integration> = query.optional().await?;
    integration.map(|integration| integration.provider(&agent.services().vault)).transpose()
}

/// Refuses the agent's row, as just written, if it names an integration that its organization lacks.
pub async fn check_choice_of(agent: &AgentHandle, transaction: &mut Transaction) -> Result<()> {
    let query = agent.sql(
        "SELECT id FROM agents WHERE id = $2 AND integration_id IS NOT NULL
         AND integration_id NOT IN (SELECT id FROM integrations WHERE organization_id = $1)",
    );
    match query.within(transaction).exists().await? {
        true => Err(Error::not_found("integration (`integrationId`)")),
        false => Ok(()),
    }
}
