use std::path::PathBuf;

use serde_json::json;

use super::instance::{Instance, OrgChoice};
use super::mcp_agent::ConnectMcpAgent;
use super::options::Options;
use super::output::{plain, print, print_json, print_list, program};
use super::text_file;
use crate::catalog;

const COLUMNS: [(&str, &str); 5] =
    [("ID", "id"), ("NAME", "name"), ("STATUS", "status"), ("INTEGRATION", "integrationId"), ("MODEL", "model")];

#[derive(clap::Subcommand)]
pub enum Agents {
    /// Create an agent
    Create(Box<Create>),
    /// Create an agent that runs on one tool of an MCP server
    Connect(Box<ConnectMcpAgent>),
    /// List the agents
    List(OrgChoice),
}

#[derive(clap::Args)]
pub struct Create {
    /// The agent's name
    #[arg(long)]
    name: String,
    /// What the agent is for
    #[arg(long, value_name = "TEXT")]
    description: Option<String>,
    /// The agent's system prompt
    #[arg(long, value_name = "TEXT")]
    instructions: Option<String>,
    /// The agent's system prompt, from a file; - for standard input
    #[arg(long, value_name = "FILE", conflicts_with = "instructions")]
    instructions_file: Option<PathBuf>,
    /// The tone of the agent's replies
    #[arg(long, value_name = "TEXT")]
    tone: Option<String>,
    /// The integration that the agent runs on [default: the server's model]
    #[arg(long, value_name = "ID")]
    integration: Option<String>,
    /// The provider's name for the model
    #[arg(long, value_name = "NAME")]
    model: Option<String>,
    /// The most model calls in one run [default: 6]
    #[arg(long, value_name = "N")]
    max_steps: Option<u32>,
    /// The agent's workspace [default: the oldest]
    #[arg(long, value_name = "ID")]
    workspace: Option<String>,
    #[command(flatten)]
    org: OrgChoice,
}

impl Agents {
    pub async fn run(self, options: &Options) -> anyhow::Result<()> {
        match self {
            Self::Create(create) => {
                Instance::with_existing(options, async |instance| create.run(instance, options).await).await
            }
            Self::Connect(connect) => connect.run(options).await,
            Self::List(org) => {
                let list = async |instance: &Instance| {
                    instance.list(instance.organization(&org, None).await?, &catalog::LIST_AGENTS, json!({})).await
                };
                print_list(Instance::with_existing(options, list).await?, &COLUMNS, options.json)
            }
        }
    }
}

impl Create {
    async fn run(self, instance: &Instance, options: &Options) -> anyhow::Result<()> {
        let from_file = self.instructions_file.as_deref().map(text_file::read).transpose()?;
        let arguments = json!({
            "name": self.name,
            "description": self.description,
            "instructions": from_file.or(self.instructions),
            "tone": self.tone,
            "integrationId": self.integration,
            "model": self.model,
            "maxSteps": self.max_steps,
            "workspaceId": self.workspace,
        });
        let agent =
            instance.invoke(instance.organization(&self.org, None).await?, &catalog::CREATE_AGENT, arguments).await?;
        if options.json {
            return print_json(&agent);
        }
        let id = plain(&agent["id"]);
        print(format_args!(
            "Created {id} ({}). To give someone this agent:\n\n  {} keys create --name ide --agent {id}",
            plain(&agent["name"]),
            program()
        ))
    }
}
