//! `keyward agents connect`.

use anyhow::Context;
use serde_json::{Map, Value, json};

use super::credits;
use super::instance::{IfMissing, Instance, OrgChoice};
use super::options::{Options, OutboundOptions};
use super::output::{plain, print, print_json, program};
use super::setting::given;
use crate::catalog;

#[derive(clap::Args)]
pub struct ConnectMcpAgent {
    /// The MCP server's streamable HTTP endpoint
    url: String,
    /// The agent's name
    #[arg(long)]
    name: String,
    /// What the agent is for
    #[arg(long, value_name = "TEXT")]
    description: Option<String>,
    /// The tool that is the agent [default: the server's only tool]
    #[arg(long, value_name = "NAME")]
    tool: Option<String>,
    /// The argument that takes the message [default: the tool's only required argument]
    #[arg(long, value_name = "NAME")]
    argument: Option<String>,
    /// The argument that takes the conversation's id, if the tool can remember earlier messages
    #[arg(long, value_name = "NAME")]
    conversation_argument: Option<String>,
    /// The server's bearer token, or what replaces {secret} in the URL
    #[arg(long, env = "KEYWARD_MCP_SECRET", value_name = "TOKEN", hide_env_values = true)]
    secret: Option<String>,
    /// A header to send with each request; repeat for more
    #[arg(long, value_name = "NAME: VALUE")]
    header: Vec<String>,
    /// The price of one run: credits, or money such as '0.05 USD' [default: 1 credit]
    #[arg(long, alias = "credits-per-call", value_name = "AMOUNT")]
    price: Option<String>,
    /// The agent's workspace [default: the oldest]
    #[arg(long, value_name = "ID")]
    workspace: Option<String>,
    #[command(flatten)]
    org: OrgChoice,
    #[command(flatten)]
    outbound: OutboundOptions,
}

impl ConnectMcpAgent {
    pub async fn run(self, options: &Options) -> anyhow::Result<()> {
        let settings = options.settings_with(&self.outbound)?;
        let agent =
            Instance::with(options, settings, IfMissing::Fail, async |instance| self.connect(instance).await).await?;
        if options.json {
            return print_json(&agent);
        }
        let (id, tool) = (plain(&agent["id"]), &agent["agentTool"]);
        print(format_args!(
            "Created {id} ({}), which sends each message to the tool {} as {}. To give someone this agent:\n\n  \
             {} keys create --name customer --agent {id} --preset customer --spend-cap 100",
            plain(&agent["name"]),
            tool["name"],
            tool["argument"],
            program()
        ))
    }

    async fn connect(&self, instance: &Instance) -> anyhow::Result<Value> {
        let organization = instance.organization(&self.org, None).await?;
        let value = credits::credit_value(instance, organization).await?;
        let price = self.price.as_ref().map(|price| credits::parse("--price", price, value.as_ref())).transpose()?;
        // The error does not quote the flag's value, which may be a secret.
        let headers = self.header.iter().map(|header| {
            let (name, value) = header.split_once([':', '=']).context("--header takes 'NAME: VALUE'")?;
            Ok((name.trim().to_owned(), value.trim().into()))
        });
        let arguments = json!({
            "name": self.name,
            "description": self.description,
            "url": self.url,
            "secret": given(&self.secret),
            "headers": headers.collect::<anyhow::Result<Map<String, Value>>>()?,
            "tool": self.tool,
            "argument": self.argument,
            "conversationArgument": self.conversation_argument,
            "creditsPerCall": price.flatten(),
            "workspaceId": self.workspace,
        });
        instance.invoke(organization, &catalog::CONNECT_MCP_AGENT, arguments).await
    }
}
