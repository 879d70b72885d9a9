//! Puts an agent that is published as an MCP tool behind Keyward, in one step.

use std::collections::BTreeMap;
use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::agents::{self, Config};
use super::integrations::{self, ServerTools};
use super::keys::{self, NewKey, Preset};
use crate::auth::{AccountHandle, Effect, Input, OperationSpec};
use crate::operation::{Operation, Route, Secret};
use crate::primitives::error::{Error, Result};
use crate::primitives::id::{AgentId, IntegrationId, KeyId, WorkspaceId};
use crate::primitives::limits::{DESCRIPTION_CHARS, NAME_CHARS};
use crate::primitives::text::non_blank;
use crate::providers::{AgentTool, MAX_PRICE_PER_CALL, Price};
use crate::services::credits::Period;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct NewMcpAgent {
    /// The name of the agent, and of its integration and key.
    #[schemars(length(min = 1, max = NAME_CHARS))]
    name: String,
    /// What the agent is for.
    #[schemars(length(max = DESCRIPTION_CHARS))]
    description: Option<String>,
    /// The MCP server's streamable HTTP endpoint.
    #[schemars(length(min = 1, max = DESCRIPTION_CHARS))]
    url: String,
    /// Sent to the server as a bearer token, or in place of `{secret}` in `url`.
    secret: Option<Secret>,
    /// HTTP headers to send with each request. They are encrypted like the secret.
    #[schemars(extend("maxProperties" = 32))]
    headers: Option<BTreeMap<String, Secret>>,
    /// The tool that is the agent. Not needed if the server has only one.
    #[schemars(length(max = NAME_CHARS))]
    tool: Option<String>,
    /// The argument that takes the message. Not needed if the tool has one argument, or one required argument.
    #[schemars(length(max = NAME_CHARS))]
    argument: Option<String>,
    /// The argument that takes the conversation's id, if the tool can remember earlier messages.
    #[schemars(length(max = NAME_CHARS))]
    conversation_argument: Option<String>,
    /// The price of one run; 1 by default.
    #[schemars(range(min = 0, max = MAX_PRICE_PER_CALL))]
    credits_per_call: Option<i64>,
    /// Also creates a customer's key for the agent, with this spend cap.
    #[schemars(range(min = 0, max = 1_000_000_000_000_i64))]
    spend_cap_credits: Option<i64>,
    /// Resets the cap each UTC day or month.
    spend_cap_period: Option<Period>,
    /// The oldest workspace by default.
    workspace_id: Option<WorkspaceId>,
}

impl Input<AccountHandle> for NewMcpAgent {}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct McpAgent {
    /// The agent's id.
    id: AgentId,
    /// The same as `id`.
    agent_id: AgentId,
    name: String,
    integration_id: IntegrationId,
    agent_tool: AgentTool,
    key_id: Option<KeyId>,
    /// The key's secret, if a key was created. Store it now: it cannot be shown again.
    key: Option<String>,
}

pub static CONNECT_MCP_AGENT: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let description = "Creates an `mcp` integration, an agent that runs on one of its tools and, with a spend cap, a key for that agent. If any step fails, nothing is created.";
    let spec = OperationSpec::for_admins("mcp_agent.create", "Connect an existing agent", description, Effect::Write);
    Operation::new(spec, connect).route(Route::created("POST /v1/mcp_agents"))
});

async fn connect(account: AccountHandle, new: NewMcpAgent) -> Result<McpAgent> {
    if new.spend_cap_period.is_some() && new.spend_cap_credits.is_none() {
        return Err(Error::invalid("spendCapPeriod", "has no effect without `spendCapCredits`"));
    }
    let defaults = Config::named(&new.name, account.workspace(new.workspace_id).await?);
    let mut integration = integrations::new_mcp_server(&account, &new.name, new.url, new.secret, new.headers)?;
    let server = integrations::list_tools(&account, &integration).await?;
    let [tool, argument, conversation_argument] =
        [new.tool, new.argument, new.conversation_argument].map(|name| name.and_then(non_blank));
    let agent_tool = choose(&server, tool, argument, conversation_argument)?;
    server.check_agent_tool(&agent_tool, "tool", "")?;
    integration.set_agent_tool(Some(agent_tool.clone()))?;
    integration.price = Price::per_call(new.credits_per_call.unwrap_or(integrations::DEFAULT_PRICE));

    // The server may have taken seconds to answer.
    account.check_rights_again().await?;
    let agent = account.new_agent();
    let mut transaction = agent.begin().await?;
    integrations::upsert(&account, &mut transaction, &integration).await?;
    let config =
        Config { integration_id: Some(integration.id), description: new.description.unwrap_or_default(), ..defaults };
    let name = agents::insert(&agent, &mut transaction, config).await?.config.name;
    let mut issued = None;
    if new.spend_cap_credits.is_some() {
        let mut key = NewKey::named(&name, Some(agent.id()));
        Preset::Customer.apply(&mut key.settings);
        (key.settings.spend_cap_credits, key.settings.spend_cap_period) = (new.spend_cap_credits, new.spend_cap_period);
        issued = Some(keys::issue(&account, &mut transaction, key).await?);
    }
    agent.commit(transaction, agent.id()).await?;
    let (key_id, key) = issued.map(|issued| (issued.metadata.row.id, issued.key)).unzip();
    Ok(McpAgent { id: agent.id(), agent_id: agent.id(), name, integration_id: integration.id, agent_tool, key_id, key })
}

/// Fills in the tool and the argument where the server leaves only one choice.
fn choose(
    server: &ServerTools,
    tool: Option<String>,
    argument: Option<String>,
    conversation_argument: Option<String>,
) -> Result<AgentTool> {
    let tool = match (tool, &server.tools[..]) {
        (Some(name), _) => server.find(&name, "tool")?,
        (None, [only]) => only,
        (None, _) => {
            return Err(Error::invalid("tool", format!("is required for this server. {}", server.suggestions(""))));
        }
    };
    let [required, all] = [tool.definition.required_arguments(), tool.definition.argument_names()].map(|mut names| {
        names.retain(|name| Some(*name) != conversation_argument.as_deref());
        names
    });
    let argument = match (argument, &required[..], &all[..]) {
        (Some(name), ..) => name,
        (None, [only], _) | (None, [], [only]) => (*only).to_owned(),
        (None, [], []) => return Err(Error::invalid("tool", "has no argument that could take the message")),
        _ => {
            return Err(Error::invalid(
                "argument",
                format!("is required for this tool. Its arguments are {:.500}", all.join(", ")),
            ));
        }
    };
    Ok(AgentTool { name: tool.name.clone(), argument, conversation_argument })
}
