//! The tools that an `mcp` integration's server offers.

use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::Serialize;

use super::integration::{Integration, IntegrationParams};
use super::read::MAY_READ;
use crate::auth::{AccountHandle, CallerHandle, Effect, OperationSpec};
use crate::operation::{Operation, Route};
use crate::primitives::error::{Error, Result};
use crate::primitives::text::{prefix_within, shortened};
use crate::providers::{AgentTool, ListedTool, ToolDefinition};

const SUGGESTED_TOOLS: usize = 10;
const SHOWN_NAME_BYTES: usize = 100;

pub struct ServerTools {
    pub integration_name: String,
    pub tools: Vec<ListedTool>,
}

/// Asks the integration's server for its tools.
pub async fn list_tools(handle: &CallerHandle, integration: &Integration) -> Result<ServerTools> {
    let services = handle.services();
    let server = integration.mcp_server(&services.vault)?;
    let tools = services.mcp_clients.list_tools(&server, handle.caller().actor(), None).await?;
    Ok(ServerTools { integration_name: integration.name.clone(), tools })
}

impl ServerTools {
    /// The tool with this name, or an error about `field` that suggests others.
    pub fn find(&self, name: &str, field: &str) -> Result<&ListedTool> {
        let named = |name: &str| self.tools.iter().find(|tool| tool.name == name);
        named(name).or_else(|| named(name.trim())).ok_or_else(|| {
            Error::invalid(
                field,
                format!("is `{}`, which the server does not have. {}", name.trim(), self.suggestions(name)),
            )
        })
    }

    pub fn suggestions(&self, near: &str) -> String {
        let mut names: Vec<&str> = self.tools.iter().map(|tool| tool.name.as_str()).collect();
        names.sort_by_cached_key(|name| strsim::levenshtein(prefix_within(name, SHOWN_NAME_BYTES), near));
        let names: Vec<String> =
            names.iter().take(SUGGESTED_TOOLS).map(|name| shortened(name, SHOWN_NAME_BYTES)).collect();
        if names.is_empty() { "It has no tools".to_owned() } else { format!("Its tools include {}", names.join(", ")) }
    }

    /// Fails unless a call with only the message, and perhaps the conversation's id, fits the tool's schema.
    /// `prefix` goes before a field's name in an error, and `name_field` is the field with the tool's name.
    pub fn check_agent_tool(&self, tool: &AgentTool, name_field: &str, prefix: &str) -> Result<()> {
        let definition = &self.find(&tool.name, name_field)?.definition;
        let (known, mut sent) = (definition.argument_names(), Vec::new());
        for (field, name) in
            [("argument", Some(&tool.argument)), ("conversationArgument", tool.conversation_argument.as_ref())]
        {
            let Some(name) = name.map(String::as_str) else { continue };
            let invalid =
                |problem: &str| Err(Error::invalid(&format!("{prefix}{field}"), format!("names `{name}`, {problem}")));
            if !known.is_empty() && !known.contains(&name) {
                let known = shortened(&known.join(", "), SUGGESTED_TOOLS * SHOWN_NAME_BYTES);
                return invalid(&format!("but the tool's arguments are {known}"));
            } else if !definition.takes_text(name) {
                return invalid("which does not take a string");
            }
            sent.push(name);
        }
        match definition.required_arguments().into_iter().find(|name| !sent.contains(name)) {
            Some(other) => Err(Error::invalid(
                name_field,
                format!(
                    "is a tool that also requires `{}`, and a run sends only the message",
                    shortened(other, SHOWN_NAME_BYTES)
                ),
            )),
            None => Ok(()),
        }
    }
}

#[derive(Serialize, JsonSchema)]
struct OfferedTools {
    tools: Vec<OfferedTool>,
}

#[derive(Serialize, JsonSchema)]
struct OfferedTool {
    name: String,
    #[serde(flatten)]
    definition: ToolDefinition,
    /// Identifies this description and schema.
    fingerprint: String,
}

pub static LIST_INTEGRATION_TOOLS: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "integration.tools.list",
        title: "List an MCP server's tools",
        description: "Asks the server of an `mcp` integration for its tools.",
        requirement: MAY_READ,
        effect: Effect::Read,
    };
    Operation::new(spec, list).route(Route::ok("GET /v1/integrations/{integrationId}/tools"))
});

async fn list(account: AccountHandle, params: IntegrationParams) -> Result<OfferedTools> {
    let listed = list_tools(&account, &params.load(&account).await?).await?.tools.into_iter();
    let offered = listed.map(|ListedTool { name, definition }| OfferedTool {
        name,
        fingerprint: definition.fingerprint(),
        definition,
    });
    Ok(OfferedTools { tools: offered.collect() })
}
