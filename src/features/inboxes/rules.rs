//! Rules that allow or block an inbox's correspondents, for both inbound and outbound messages.

use schemars::JsonSchema;
use serde::Serialize;

use super::inbox::{FilterMode, Inbox};
use crate::auth::AgentHandle;
use crate::primitives::address::with_parents;
use crate::primitives::error::Result;
use crate::primitives::id::{Id, InboxId, RuleId};
use crate::primitives::string_enum::string_enum;
use crate::primitives::time::Time;
use crate::store::Transaction;
use crate::store::pagination::Listed;

/// Limits a statement on rules to the inbox `$3` of the agent `$2`.
const OF_INBOX: &str = "organization_id = $1 AND inbox_id = (SELECT id FROM inboxes WHERE agent_id = $2 AND id = $3)";

string_enum! {
    pub enum Action {
        Allow = "allow",
        Block = "block",
    }
}

#[derive(Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
pub struct InboxRule {
    pub id: RuleId,
    inbox_id: InboxId,
    pub action: Action,
    /// An email address, a domain (including its subdomains) or a phone number.
    target: String,
    /// True if the correspondent sent STOP. An opt-out overrides every other rule.
    #[serde(rename = "optOut")]
    pub is_opt_out: bool,
    created_at: Time,
    updated_at: Time,
}

impl Listed for InboxRule {
    type Id = RuleId;

    fn id(&self) -> RuleId {
        self.id
    }
}

/// Returns the rule targets that match an email address or phone number, most specific first.
fn targets_for(address: &str) -> Vec<String> {
    let Some((name, domain)) = address.split_once('@') else { return vec![address.to_owned()] };
    let untagged = name.split_once('+').map(|(base, _)| format!("{base}@{domain}"));
    [address.to_owned()].into_iter().chain(untagged).chain(with_parents(domain).map(str::to_owned)).collect()
}

pub async fn permits(agent: &AgentHandle, transaction: &mut Transaction, inbox: &Inbox, address: &str) -> Result<bool> {
    let targets = targets_for(address);
    let query = agent
        .sql(format!("SELECT * FROM inbox_rules WHERE {OF_INBOX} AND target IN "))
        .bind(inbox.id)
        .push_list(&targets);
    let rules: Vec<InboxRule> = query.within(transaction).all().await?;
    let deciding =
        rules.iter().min_by_key(|rule| (!rule.is_opt_out, targets.iter().position(|target| *target == rule.target)));
    Ok(deciding.map_or(inbox.filter_mode == FilterMode::Blocklist, |rule| rule.action == Action::Allow))
}

/// Adds the opt-out rule for `number` after a STOP, or removes it after a START. Returns whether anything changed.
pub async fn set_opt_out(
    agent: &AgentHandle,
    transaction: &mut Transaction,
    inbox: &Inbox,
    number: &str,
    is_opted_out: bool,
) -> Result<bool> {
    let query = match is_opted_out {
        false => agent.sql(format!("DELETE FROM inbox_rules WHERE {OF_INBOX} AND target = $4 AND is_opt_out")).bind(inbox.id).bind(number),
        true => agent
            .sql("INSERT INTO inbox_rules (organization_id, inbox_id, target, id, action, is_opt_out, created_at, updated_at)
                  SELECT $1, id, $4, $5, 'block', TRUE, $6, $6 FROM inboxes WHERE agent_id = $2 AND id = $3 ON CONFLICT DO NOTHING")
            .bind(inbox.id)
            .bind(number)
            .bind(RuleId::generate())
            .bind(Time::now()),
    };
    Ok(query.execute(transaction).await? > 0)
}
