//! The `orgs` commands.

use serde_json::{Value, json};

use super::credits;
use super::init::Init;
use super::instance::{IfMissing, Instance, OrgChoice};
use super::options::Options;
use super::output::{print, print_json, print_list};
use crate::catalog;
use crate::features::organizations;
use crate::primitives::money::CreditValue;

#[derive(clap::Subcommand)]
pub enum Orgs {
    /// Create another organization with its owner, an agent and two read-only keys
    Create {
        /// The organization's name
        #[arg(long, value_name = "NAME")]
        org: String,
        /// The owner's email, for signing in
        #[arg(long)]
        email: String,
    },
    /// List the organizations
    List,
    /// Show an organization's plan, or say what its credits are worth
    Plan {
        /// A currency code, such as USD
        #[arg(long, value_name = "CODE")]
        currency: Option<String>,
        /// How many credits make one unit of the currency, such as 10000
        #[arg(long, value_name = "N")]
        credits_per_unit: Option<u64>,
        #[command(flatten)]
        org: OrgChoice,
    },
    /// Limit what an organization may spend on the server's default model
    Limit {
        /// The organization's id or name
        #[arg(long)]
        org: String,
        /// Credits for each UTC month, or `none`
        #[arg(long, alias = "credits", value_name = "N")]
        monthly_credits: String,
    },
}

impl Orgs {
    pub async fn run(self, options: &Options) -> anyhow::Result<()> {
        let if_missing = if matches!(self, Self::Create { .. }) { IfMissing::Create } else { IfMissing::Fail };
        Instance::with(options, options.basic_settings()?, if_missing, async |instance| match self {
            Self::Create { org, email } => {
                let is_first = organizations::all(&instance.store).await?.is_empty();
                Init { email, org }.create_organization(instance, options, is_first).await
            }
            Self::List => print_list(
                organizations::all(&instance.store).await?.iter().map(|organization| json!(organization)).collect(),
                &[("ID", "id"), ("NAME", "name"), ("CREATED", "createdAt")],
                options.json,
            ),
            Self::Plan { currency, credits_per_unit, org } => {
                let is_change = currency.is_some() || credits_per_unit.is_some();
                let operation = if is_change { &catalog::UPDATE_PLAN } else { &catalog::GET_PLAN };
                let arguments = json!({ "currency": currency, "creditsPerUnit": credits_per_unit });
                print_plan(
                    &instance.invoke(instance.organization(&org, None).await?, operation, arguments).await?,
                    options,
                )
            }
            Self::Limit { org, monthly_credits } => {
                let organization = instance.organization(&OrgChoice { org: Some(org) }, None).await?;
                // Never money: the organization's owner sets that rate, and this limit is the operator's.
                let limit = match monthly_credits.trim() {
                    none if none.eq_ignore_ascii_case("none") => Value::Null,
                    credits => credits.into(),
                };
                let arguments = json!({ "monthlyCredits": limit });
                print_plan(&instance.invoke(organization, &catalog::LIMIT_DEFAULT_MODEL, arguments).await?, options)
            }
        })
        .await
    }
}

fn print_plan(plan: &Value, options: &Options) -> anyhow::Result<()> {
    if options.json {
        return print_json(plan);
    }
    let value: Option<CreditValue> = serde_json::from_value(plan.clone()).ok();
    let rate = value.as_ref().map(|value| format!("{} credits are 1 {}", value.credits_per_unit, value.currency));
    print(format_args!(
        "Currency                            {}\nMonthly limit                       {}\nMonthly limit on the default model  {}",
        rate.unwrap_or_else(|| "none".to_owned()),
        credits::describe(&plan["monthlyCredits"], value.as_ref()),
        credits::describe(&plan["defaultModelCredits"], value.as_ref()),
    ))
}
