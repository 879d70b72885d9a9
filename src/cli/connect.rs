use anyhow::bail;
use serde_json::json;

use super::options::Options;
use super::output::{print, print_json};
use crate::auth::KeyKind;
use crate::client_setup::{Client, Connection};
use crate::primitives::id::AgentId;

#[derive(clap::Args)]
pub struct Connect {
    /// The client to set up
    #[arg(ignore_case = true)]
    client: Client,
    /// Connect to this agent, instead of the account
    #[arg(long, value_name = "ID")]
    agent: Option<AgentId>,
    /// The key to include in the output [default: a placeholder]
    #[arg(long)]
    key: Option<String>,
}

impl Connect {
    pub fn run(self, options: &Options) -> anyhow::Result<()> {
        let key = self.key.as_deref().unwrap_or("YOUR_KEY").trim();
        match self.agent {
            None if key.starts_with(KeyKind::Agent.prefix()) => {
                bail!("this is an agent key, so --agent must name its agent; see `keyward agents list`")
            }
            Some(_) if key.starts_with(KeyKind::Account.prefix()) => {
                bail!("this is an account key, and an agent's endpoint takes only its own key; leave out --agent")
            }
            _ => {}
        }
        let setup = Connection::new(&options.basic_settings()?, self.agent, key).setup(self.client);
        if options.json {
            return print_json(&json!(setup));
        }
        // The instructions go to stderr, so that the snippet alone can be piped to a shell or a file.
        eprintln!("{}\n", setup.instructions);
        print(setup.snippet)?;
        setup.note.inspect(|note| eprintln!("\n{note}"));
        Ok(())
    }
}
