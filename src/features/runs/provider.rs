//! Chooses the provider that an agent runs on.

use crate::auth::AgentHandle;
use crate::features::agents::{Agent, AgentStatus};
use crate::features::integrations;
use crate::primitives::error::{ErrorCode, Result};
use crate::providers::{Provider, ProviderKind};

/// Returns the provider that the agent currently runs on, or an error that says why the agent cannot run.
pub async fn provider(agent: &AgentHandle) -> Result<Provider> {
    let config = &agent.row::<Agent>().await?.config;
    let cannot_run = |why: &'static str| ErrorCode::Conflict.with_message(why);
    if config.status == AgentStatus::Paused {
        return Err(cannot_run("The agent is paused. Set its `status` to `active` to run it."));
    }
    let mut provider = match config.integration_id {
        Some(id) => integrations::provider_of(agent, id)
            .await?
            .ok_or_else(|| cannot_run("The agent's integration was disconnected. Set its `integrationId` to another, or to null for the server's KEYWARD_MODEL."))?,
        None => agent.services().settings.default_model.clone().ok_or_else(|| {
            cannot_run(
                "The agent has no model. Give it an `integrationId` (see POST /v1/integrations), or start the server with \
                 KEYWARD_MODEL, KEYWARD_MODEL_PROVIDER, KEYWARD_MODEL_URL and KEYWARD_MODEL_KEY.",
            )
        })?,
    };
    if let Some(model) = config.model.as_ref().filter(|_| provider.is_default_model() && config.model != provider.model)
    {
        check_model_allowed(agent, model).await?;
    }
    provider.price = provider.price_with_known_surcharges();
    let deployment = provider.azure_deployment().map(str::to_owned);
    provider.model = config.model.clone().or(provider.model).or(deployment);
    if provider.kind == ProviderKind::Mcp && provider.agent_tool.is_none() {
        return Err(cannot_run(
            "The agent's integration has no `agentTool`. Set one, or change the agent's `integrationId`.",
        ));
    }
    if provider.model.is_none() && provider.kind.is_model() {
        return Err(cannot_run("No model is named. Set `model` on the agent or on its integration."));
    }
    Ok(provider)
}

/// The default provider bills the server's operator. Only the first organization, which is the operator's own, may
/// choose any model there.
async fn check_model_allowed(agent: &AgentHandle, model: &String) -> Result<()> {
    let in_first_organization = agent.sql(
        "SELECT id FROM agents WHERE organization_id = $1 AND id = $2 AND (SELECT is_first FROM organizations WHERE id = $1)",
    );
    if agent.services().settings.allowed_models.contains(model) || in_first_organization.exists().await? {
        return Ok(());
    }
    Err(ErrorCode::Forbidden.with_message(
        "The server does not offer the agent's `model` to this organization. Clear `model`, give the agent an \
         `integrationId`, or ask the server's operator to add the model to KEYWARD_MODEL_ALLOW.",
    ))
}
