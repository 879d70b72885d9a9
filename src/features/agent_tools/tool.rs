use schemars::JsonSchema;
use serde::Serialize;

use crate::auth::AgentHandle;
use crate::primitives::error::Result;
use crate::primitives::id::IntegrationId;
use crate::primitives::string_enum::string_enum;
use crate::providers::ToolDefinition;
use crate::store::{Json, Query};

const SELECT: &str = "SELECT *, (SELECT name FROM integrations WHERE id = integration_id) AS integration_name
    FROM agent_tools WHERE organization_id = $1 AND agent_id = $2";

string_enum! {
    pub enum ApprovalMode {
        Always = "always",
        Never = "never",
    }
}

string_enum! {
    pub enum ToolStatus {
        Active = "active",
        /// The server's definition differed from the pinned one. This lasts until an admin gives the tool again.
        Changed = "changed",
        /// The server's latest list did not have the tool.
        Missing = "missing",
    }
}

#[derive(Clone, Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
pub struct GivenTool {
    pub integration_id: IntegrationId,
    pub integration_name: String,
    pub name: String,
    pub approval: ApprovalMode,
    /// Whether a run that an inbound message starts may call it.
    pub inbound: bool,
    /// A tool is withheld from the model unless it is `active`.
    pub status: ToolStatus,
    #[serde(flatten)]
    pub definition: Json<ToolDefinition>,
    /// Identifies the pinned description and schema.
    pub fingerprint: String,
}

impl GivenTool {
    pub fn is(&self, integration_id: IntegrationId, name: &str) -> bool {
        self.integration_id == integration_id && self.name == name
    }
}

pub fn all(agent: &AgentHandle) -> Query<'_> {
    agent.sql(SELECT).push(" ORDER BY position")
}

pub async fn find(agent: &AgentHandle, integration_id: IntegrationId, name: &str) -> Result<Option<GivenTool>> {
    agent.sql(SELECT).and("integration_id =", Some(integration_id)).and("name =", Some(name)).optional().await
}
