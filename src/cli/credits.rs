//! Amounts on the command line, which are credits or money.

use anyhow::{anyhow, bail};
use serde_json::{Value, json};

use super::instance::Instance;
use super::output::program;
use crate::catalog;
use crate::primitives::id::OrganizationId;
use crate::primitives::money::CreditValue;

pub async fn credit_value(instance: &Instance, organization: OrganizationId) -> anyhow::Result<Option<CreditValue>> {
    Ok(serde_json::from_value(instance.invoke(organization, &catalog::GET_PLAN, json!({})).await?).ok())
}

/// Reads a flag's value. A plain number is credits, an amount with a currency is money, and `none` is no limit.
pub fn parse(flag: &str, input: &str, value: Option<&CreditValue>) -> anyhow::Result<Option<i64>> {
    let input = input.trim();
    if input.eq_ignore_ascii_case("none") {
        return Ok(None);
    }
    if let Ok(credits) = input.trim_end_matches("credits").trim().parse() {
        return Ok(Some(credits));
    }
    let has_unit =
        input.chars().any(|character| !character.is_ascii() || character.is_alphabetic() || character == '$');
    match value {
        // Refuse `5.00`: it looks like money, but a plain `5` is credits.
        Some(value) if !has_unit => {
            bail!("{flag} is `{input}`, and must be a whole number of credits, or money such as '5 {}'", value.currency)
        }
        Some(value) => value.parse(input).map(Some).map_err(|problem| anyhow!("{flag} {problem}")),
        None => bail!(
            "{flag} is `{input}`, and must be a whole number of credits. To use money, first run `{} orgs plan --currency USD --credits-per-unit 10000`",
            program()
        ),
    }
}

pub fn describe(credits: &Value, value: Option<&CreditValue>) -> String {
    match (credits.as_i64(), value) {
        (None, _) => "none".to_owned(),
        (Some(credits), None) => format!("{credits} credits"),
        (Some(credits), Some(value)) => format!("{} ({credits} credits)", value.format(credits)),
    }
}
