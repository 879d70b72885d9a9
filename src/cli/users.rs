use serde_json::json;

use super::instance::Instance;
use super::options::Options;
use super::output::{plain, print, print_json};
use crate::catalog;
use crate::features::organizations;
use crate::primitives::address;

#[derive(clap::Subcommand)]
pub enum Users {
    /// Give a person a new, random password, and sign them out everywhere
    ResetPassword {
        /// The email that they sign in with
        #[arg(required_unless_present = "email")]
        person: Option<String>,
        /// The email, as a flag instead of an argument
        #[arg(long, conflicts_with = "person")]
        email: Option<String>,
    },
}

impl Users {
    pub async fn run(self, options: &Options) -> anyhow::Result<()> {
        let Self::ResetPassword { person, email } = self;
        let email = address::email(&person.or(email).unwrap_or_default())
            .map_err(|problem| anyhow::anyhow!("the email {problem}"))?;
        Instance::with_existing(options, async |instance| {
            let Some(organization) = organizations::of_user(&instance.store, &email).await? else {
                anyhow::bail!("nobody signs in as {email}");
            };
            let reset = instance.invoke(organization, &catalog::RESET_PASSWORD, json!({ "email": email })).await?;
            if options.json {
                return print_json(&reset);
            }
            eprintln!("The new password of {email}, shown this once:\n");
            print(plain(&reset["password"]))
        })
        .await
    }
}
