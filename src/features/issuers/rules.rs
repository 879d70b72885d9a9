//! An issuer's rules. Each rule is stored as a key without a secret.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::auth::{AccountHandle, ClaimPatterns, Role, ScopePatterns};
use crate::features::keys::{self, Fields, NewKey};
use crate::primitives::error::{Error, Result};
use crate::primitives::id::{AgentId, IssuerId, WorkspaceId};
use crate::primitives::limits::NAME_CHARS;
use crate::primitives::text::shortened;
use crate::store::{Json, Query, Transaction};

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct NewRule {
    /// Each claim and the value that it must have. In a value, `*` matches any text.
    #[schemars(extend("maxProperties" = 20))]
    claims: Option<ClaimPatterns>,
    /// Another name for `claims`.
    #[serde(rename = "match")]
    #[schemars(extend("maxProperties" = 20))]
    matching: Option<ClaimPatterns>,
    /// Gives matching tokens this role instead of `scopes`. It cannot be `owner`.
    role: Option<Role>,
    /// Makes the rule an agent key for this agent. Requires `scopes`.
    agent_id: Option<AgentId>,
    /// The workspaces that `scopes` apply to; all of them if absent.
    #[schemars(length(max = 500))]
    workspace_ids: Option<Vec<WorkspaceId>>,
    /// The rule's name in the list of keys; its claims by default.
    #[schemars(length(min = 1, max = NAME_CHARS))]
    name: Option<String>,
    #[serde(flatten)]
    fields: Fields,
}

pub fn select(account: &AccountHandle, issuer: IssuerId) -> Query<'_> {
    account.sql(keys::SELECT).and("oidc_issuer_id =", Some(issuer)).push(" ORDER BY id")
}

/// Revokes the issuer's rules and replaces them with `rules`.
pub async fn replace(
    account: &AccountHandle,
    transaction: &mut Transaction,
    issuer: IssuerId,
    rules: Vec<NewRule>,
) -> Result<()> {
    keys::remove_issuer_rules(account, transaction, issuer).await?;
    for (index, rule) in rules.into_iter().enumerate() {
        rule.insert(account, transaction, issuer)
            .await
            .map_err(|error| error.code.with_message(format!("In `rules[{index}]`: {error}")))?;
    }
    Ok(())
}

impl NewRule {
    async fn insert(self, account: &AccountHandle, transaction: &mut Transaction, issuer: IssuerId) -> Result<()> {
        let claims: ClaimPatterns = self.claims.into_iter().chain(self.matching).flatten().collect();
        // A rule must restrict some claim, because public issuers such as GitHub give anyone a token for any audience.
        if claims.values().all(|pattern| pattern.trim_matches('*').is_empty()) {
            return Err(Error::invalid(
                "claims",
                "would match every token of the issuer. Name at least one value, such as `sub`",
            ));
        }
        match (self.role, &self.fields.scopes) {
            (Some(Role::Owner), _) => return Err(Error::invalid("role", "cannot be `owner`")),
            (Some(_), Some(_)) | (None, None) => {
                return Err(Error::invalid("role", "or `scopes` is required, and not both"));
            }
            (Some(_), None) if self.agent_id.is_some() || self.workspace_ids.is_some() => {
                return Err(Error::invalid("role", "cannot be combined with `agentId` or `workspaceIds`"));
            }
            _ if self.agent_id.is_some() && self.workspace_ids.is_some() => {
                return Err(Error::invalid("workspaceIds", "cannot be combined with `agentId`"));
            }
            _ => {}
        }
        let default_name = || {
            shortened(
                &claims.iter().map(|(name, pattern)| format!("{name}={pattern}")).collect::<Vec<_>>().join(" "),
                NAME_CHARS - 1,
            )
        };
        let mut new = NewKey::named(&self.name.unwrap_or_else(default_name), self.agent_id).with(self.fields)?;
        new.settings.scopes =
            self.role.map_or(new.settings.scopes, |role| Json(ScopePatterns::exactly(role.key_scopes())));
        new.settings.workspace_ids = keys::checked_workspaces(account, transaction, self.workspace_ids).await?;
        keys::add_issuer_rule(account, transaction, new, issuer, claims, self.role).await
    }
}
