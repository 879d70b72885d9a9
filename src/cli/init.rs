//! The `init` command.

use serde_json::{Value, json};

use super::instance::{IfMissing, Instance};
use super::options::Options;
use super::output::{plain, print, print_json, program};
use crate::catalog;
use crate::client_setup::{Client, Connection};
use crate::primitives::id::{Id, OrganizationId};
use crate::services::settings::Settings;

#[derive(clap::Args)]
pub struct Init {
    /// The first owner's email, for signing in
    #[arg(long, default_value = "owner@example.com")]
    pub email: String,
    /// The first organization's name
    #[arg(long, value_name = "NAME", default_value = "My organization")]
    pub org: String,
}

impl Init {
    pub async fn run(self, options: &Options) -> anyhow::Result<()> {
        Instance::with(options, options.basic_settings()?, IfMissing::Create, async |instance| {
            self.create_organization(instance, options, true).await
        })
        .await
    }

    pub async fn create_organization(
        &self,
        instance: &Instance,
        options: &Options,
        is_first: bool,
    ) -> anyhow::Result<()> {
        let arguments = json!({ "org": self.org, "email": self.email, "isFirst": is_first });
        let created = instance.invoke(OrganizationId::generate(), &catalog::CREATE_ORGANIZATION, arguments).await?;
        if options.json { print_json(&created) } else { print(welcome(&created, instance.settings())?) }
    }
}

fn welcome(created: &Value, settings: &Settings) -> anyhow::Result<String> {
    let field = |name: &str| plain(&created[name]);
    let agent_id = serde_json::from_value(created["agentId"].clone())?;
    let add_line = |agent_id, key| Connection::new(settings, agent_id, &field(key)).setup(Client::ClaudeCode).snippet;
    Ok(format!(
        "
Keyward is set up. Store these secrets now: they are not shown again.

  Console      {console}
  Owner        {email}
  Password     {password}
  Agent        {agent}
  Agent key    {agent_key}
  Account key  {account_key}

Both keys are read-only. Give Claude Code that one agent:

  {agent_line}

Or the account:

  {account_line}

To chat with the agent too, create a key that may spend:

  {program} keys create --name chat --agent {agent} --preset ide --spend-cap 100
",
        program = program(),
        console = settings.link("/console"),
        email = field("ownerEmail"),
        password = field("ownerPassword"),
        agent = field("agentId"),
        agent_key = field("agentKey"),
        account_key = field("accountKey"),
        agent_line = add_line(Some(agent_id), "agentKey"),
        account_line = add_line(None, "accountKey"),
    ))
}
