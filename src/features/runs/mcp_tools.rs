//! The tools of MCP servers that one run offers its model.

use std::collections::{BTreeMap, BTreeSet};

use futures::future::join_all;

use super::checkpoint::{PendingCall, Target};
use crate::auth::AgentHandle;
use crate::features::agent_tools::{self, GivenTool, ToolStatus};
use crate::features::integrations::{self, Integration};
use crate::primitives::error::Result;
use crate::primitives::id::{ConversationId, IntegrationId, RunId};
use crate::providers::{McpServer, PortableSchema, Provider, ToolCall, ToolSpec, tool_names};

struct OfferedTool {
    /// The name that the model sees.
    alias: String,
    tool: GivenTool,
    /// The input schema that the model sees.
    schema: PortableSchema,
}

pub struct McpTools<'a> {
    agent: &'a AgentHandle,
    ids: (RunId, ConversationId),
    offered: Vec<OfferedTool>,
    /// The servers whose tools have been compared with the pinned ones, each with the hash of its settings at that time.
    verified: BTreeMap<IntegrationId, String>,
}

impl<'a> McpTools<'a> {
    /// Loads the pinned tools that the run's caller may use. No server is contacted.
    pub async fn load(
        agent: &'a AgentHandle,
        provider: &Provider,
        ids: (RunId, ConversationId),
        reserved_names: &[&str],
    ) -> Result<Self> {
        let caller = agent.caller();
        let mut tools: Vec<GivenTool> = Vec::new();
        if provider.kind.is_model() && provider.use_tools && caller.may_call_tool(true) {
            tools = agent_tools::all(agent).all().await?;
        }
        // Names are chosen among all of the agent's tools, so that its instructions can rely on them for any caller.
        let names: Vec<_> = tools.iter().map(|tool| (tool.integration_name.as_str(), tool.name.as_str())).collect();
        let named = tool_names(&names, reserved_names).into_iter().zip(tools);
        let allowed =
            named.filter(|(_, tool)| caller.may_call_tool(tool.inbound) && tool.status != ToolStatus::Changed);
        let offered = allowed.map(|(alias, tool)| OfferedTool {
            alias,
            schema: PortableSchema::of(&tool.definition.0.input_schema),
            tool,
        });
        Ok(Self { agent, ids, offered: offered.collect(), verified: BTreeMap::new() })
    }

    pub fn is_empty(&self) -> bool {
        self.offered.is_empty()
    }

    pub fn specs(&self) -> impl Iterator<Item = ToolSpec> {
        self.offered.iter().map(|OfferedTool { alias, tool, schema }| {
            let definition = &tool.definition.0;
            // Some providers reject an empty description.
            let description =
                if definition.description.trim().is_empty() { &tool.name } else { &definition.description };
            ToolSpec { name: alias.clone(), description: description.clone(), input_schema: schema.schema.clone() }
        })
    }

    /// Finds the tool that the model means. A call without valid arguments has no target, and gets an error later.
    pub fn resolve(&self, call: ToolCall) -> PendingCall {
        let tool = self.offered.iter().find(|offered| offered.alias == call.name);
        let arguments =
            call.arguments.as_deref().filter(|_| tool.is_some()).and_then(|text| serde_json::from_str(text).ok());
        let target = tool.zip(arguments).map(|(OfferedTool { tool, schema, .. }, arguments)| {
            let arguments = serde_json::Value::from(schema.original_arguments(arguments)).to_string();
            let is_read_only = tool.definition.0.read_only;
            Target { integration_id: tool.integration_id, name: tool.name.clone(), arguments, is_read_only }
        });
        PendingCall { call, target }
    }

    /// Asks every server for its list, and withholds the tools that differ from it. The tools of a server that does
    /// not answer stay on offer, so that the model gets the cause as a result and can tell the user.
    pub async fn verify_all(&mut self) {
        let ids: BTreeSet<IntegrationId> = self.offered.iter().map(|offered| offered.tool.integration_id).collect();
        let outcomes = join_all(ids.iter().map(|id| self.compare_offered(*id)).collect::<Vec<_>>()).await;
        for (id, outcome) in ids.into_iter().zip(outcomes) {
            match outcome {
                Ok(comparison) => self.apply(id, comparison),
                Err(error) => tracing::debug!(%error, integration = %id, "an MCP server's tools could not be listed"),
            }
        }
    }

    /// Makes sure that `tool`, as it is stored now, matches what its server has listed during this run.
    pub async fn verify(&self, server: &McpServer, tool: &mut GivenTool) -> Result<()> {
        let is_same = |offered: &OfferedTool| {
            offered.tool.is(tool.integration_id, &tool.name) && offered.tool.fingerprint == tool.fingerprint
        };
        if self.verified.get(&server.integration_id) == Some(&server.fingerprint()) && self.offered.iter().any(is_same)
        {
            return Ok(());
        }
        self.compare(server, std::slice::from_mut(tool)).await
    }

    /// Returns the hash of the server's settings, and the server's offered tools with their current status.
    async fn compare_offered(&self, id: IntegrationId) -> Result<(String, Vec<GivenTool>)> {
        let integration: Integration =
            integrations::select_by_id(self.agent, id).one_or_not_found("integration").await?;
        let server = integration.mcp_server(&self.agent.services().vault)?;
        let offered = self.offered.iter().map(|offered| &offered.tool);
        let mut tools: Vec<GivenTool> = offered.filter(|tool| tool.integration_id == id).cloned().collect();
        self.compare(&server, &mut tools).await?;
        Ok((server.fingerprint(), tools))
    }

    /// Updates the status of `tools` from the server's current list.
    async fn compare(&self, server: &McpServer, tools: &mut [GivenTool]) -> Result<()> {
        let (clients, (run_id, conversation_id)) = (&self.agent.services().mcp_clients, self.ids);
        let listed = clients.list_tools(server, self.agent.caller().actor(), Some(conversation_id)).await?;
        for tool in tools {
            agent_tools::verify(self.agent, run_id, tool, &listed).await?;
        }
        Ok(())
    }

    fn apply(&mut self, id: IntegrationId, (settings, compared): (String, Vec<GivenTool>)) {
        let is_withheld = |tool: &GivenTool| {
            compared.iter().any(|now| now.is(tool.integration_id, &tool.name) && now.status != ToolStatus::Active)
        };
        self.offered.retain(|offered| !is_withheld(&offered.tool));
        self.verified.insert(id, settings);
    }
}
