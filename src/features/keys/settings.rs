//! A key's settings and their validation, shared by creating, editing and importing.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::auth::{AccountHandle, Confirmation, KeyKind, Limits, ScopePatterns, ScopeSet};
use crate::operation::Patch;
use crate::primitives::cidr::{self, Network};
use crate::primitives::error::{Error, Result};
use crate::primitives::id::{KeyId, WorkspaceId};
use crate::primitives::limits::{DESCRIPTION_CHARS, NAME_CHARS};
use crate::primitives::text::non_blank;
use crate::primitives::time::Time;
use crate::services::credits::Period;
use crate::store::{Json, Query, Transaction};

#[derive(Clone, Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
pub struct KeySettings {
    pub name: String,
    pub scopes: Json<ScopePatterns>,
    /// Null means every workspace.
    pub workspace_ids: Option<Json<Vec<WorkspaceId>>>,
    pub expires_at: Option<Time>,
    /// An empty list allows any IP address.
    allowed_ips: Json<Vec<Network>>,
    /// Null means no cap.
    pub spend_cap_credits: Option<i64>,
    pub spend_cap_period: Option<Period>,
    rate_limit_per_minute: Option<i64>,
    pub(super) confirmation: Confirmation,
    description: Option<String>,
    labels: Json<BTreeMap<String, String>>,
    external_id: Option<String>,
}

/// The optional settings in a request. An absent field keeps its current value.
#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Fields {
    /// Read-only defaults if absent. Later they can be narrowed, never widened.
    #[schemars(length(max = 64))]
    pub scopes: Option<Vec<String>>,
    /// RFC 3339, or a date, which means 00:00 UTC.
    #[serde(default)]
    expires_at: Patch<Time>,
    /// IP addresses and CIDR blocks that the key may be used from. An empty list allows any.
    #[serde(default)]
    #[schemars(length(max = 100))]
    allowed_ips: Patch<Vec<Network>>,
    /// The most that the key may spend, in total or in each period.
    #[serde(default)]
    #[schemars(range(min = 0, max = 1_000_000_000_000_i64))]
    spend_cap_credits: Patch<i64>,
    /// Resets the cap each UTC day or month.
    #[serde(default)]
    spend_cap_period: Patch<Period>,
    /// Applies only if it is below the server's limit.
    #[serde(default)]
    #[schemars(range(min = 1, max = 1_000_000_000))]
    rate_limit_per_minute: Patch<i64>,
    /// Who asks a person to confirm before a destructive tool runs; `client` by default. With `approval`, a member of
    /// the team decides in the console.
    #[serde(default)]
    confirmation: Patch<Confirmation>,
    /// What the key is for.
    #[serde(default)]
    #[schemars(length(max = DESCRIPTION_CHARS))]
    description: Patch<String>,
    /// Your own name-value pairs. They replace all existing labels.
    #[schemars(extend("maxProperties" = 32))]
    #[serde(default)]
    labels: Patch<BTreeMap<String, String>>,
    /// The key's id in your own system.
    #[serde(default)]
    #[schemars(length(max = NAME_CHARS))]
    external_id: Patch<String>,
}

impl KeySettings {
    pub fn defaults(name: &str, kind: KeyKind) -> Self {
        Self {
            name: name.trim().to_owned(),
            scopes: Json(ScopePatterns::default_for(kind)),
            workspace_ids: None,
            expires_at: None,
            allowed_ips: Json::default(),
            spend_cap_credits: None,
            spend_cap_period: None,
            rate_limit_per_minute: None,
            confirmation: Confirmation::Client,
            description: None,
            labels: Json::default(),
            external_id: None,
        }
    }

    pub(super) fn with(self, fields: Fields, kind: KeyKind) -> Result<Self> {
        if let Some(expiry) = fields.expires_at.value().filter(|expiry| **expiry <= Time::now()) {
            return Err(Error::invalid("expiresAt", format!("is in the past ({expiry})")));
        }
        let mut labels = fields.labels.value().into_iter().flatten();
        if labels
            .any(|(name, value)| name.trim().is_empty() || name.chars().count().max(value.chars().count()) > NAME_CHARS)
        {
            return Err(Error::invalid(
                "labels",
                format!("takes names of 1 to {NAME_CHARS} characters, and values of up to {NAME_CHARS}"),
            ));
        }
        let spend_cap_credits = fields.spend_cap_credits.or(self.spend_cap_credits);
        if fields.spend_cap_period.value().is_some() && spend_cap_credits.is_none() {
            return Err(Error::invalid("spendCapPeriod", "has no effect without `spendCapCredits`"));
        }
        let scopes = fields.scopes.map(|requested| ScopePatterns::checked(kind, &requested)).transpose()?;
        Ok(Self {
            scopes: scopes.map_or(self.scopes, Json),
            expires_at: fields.expires_at.or(self.expires_at),
            allowed_ips: Json(fields.allowed_ips.or(Some(self.allowed_ips.0)).unwrap_or_default()),
            spend_cap_credits,
            spend_cap_period: fields.spend_cap_period.or(self.spend_cap_period),
            rate_limit_per_minute: fields.rate_limit_per_minute.or(self.rate_limit_per_minute),
            confirmation: fields.confirmation.or(Some(self.confirmation)).unwrap_or(Confirmation::Client),
            description: fields.description.or(self.description),
            labels: Json(fields.labels.or(Some(self.labels.0)).unwrap_or_default()),
            external_id: fields.external_id.map(non_blank).or(self.external_id),
            ..self
        })
    }

    /// Narrows the settings to `limits` and `scopes`. If no scope or no allowed IP address is left, the error is the
    /// name of that field.
    pub(super) fn within(self, limits: &Limits, scopes: ScopeSet) -> Result<Self, &'static str> {
        let own_ips = Some(self.allowed_ips.0.as_slice()).filter(|list| !list.is_empty());
        let allowed_ips = cidr::intersection(own_ips, limits.allowed_ips.as_deref());
        match (scopes.iter().next(), &allowed_ips) {
            (None, _) => Err("scopes"),
            (_, Some(common)) if common.is_empty() => Err("allowedIps"),
            _ => Ok(Self {
                scopes: Json(ScopePatterns::exactly(scopes)),
                expires_at: self.expires_at.into_iter().chain(limits.expires_at).min(),
                allowed_ips: Json(allowed_ips.unwrap_or_default()),
                confirmation: self.confirmation.max(limits.confirmation),
                rate_limit_per_minute: self.rate_limit_per_minute.into_iter().chain(limits.rate_limit_per_minute).min(),
                ..self
            }),
        }
    }

    pub(super) async fn save(self, account: &AccountHandle, transaction: &mut Transaction, id: KeyId) -> Result<()> {
        let query = account.sql(
            "UPDATE api_keys SET name = $3, scopes = $4, workspace_ids = $5, expires_at = $6, allowed_ips = $7, spend_cap_credits = $8,
                spend_cap_period = $9, rate_limit_per_minute = $10, confirmation = $11, description = $12, labels = $13,
                external_id = $14, updated_at = $15
             WHERE organization_id = $1 AND id = $2",
        );
        self.bind_to(query.bind(id)).bind(Time::now()).execute(transaction).await.map(drop)
    }

    /// Supplies `$3` to `$14`, in the order of the fields.
    pub(super) fn bind_to(self, query: Query<'_>) -> Query<'_> {
        query
            .bind(self.name)
            .bind(self.scopes)
            .bind(self.workspace_ids)
            .bind(self.expires_at)
            .bind(self.allowed_ips)
            .bind(self.spend_cap_credits)
            .bind(self.spend_cap_period)
            .bind(self.rate_limit_per_minute)
            .bind(self.confirmation)
            .bind(self.description)
            .bind(self.labels)
            .bind(self.external_id)
    }
}

/// Rejects workspaces that are not in the organization, and removes duplicates.
pub async fn checked_workspaces(
    account: &AccountHandle,
    transaction: &mut Transaction,
    ids: Option<Vec<WorkspaceId>>,
) -> Result<Option<Json<Vec<WorkspaceId>>>> {
    let Some(mut ids) = ids else { return Ok(None) };
    ids.sort_unstable();
    ids.dedup();
    let query =
        account.sql("SELECT id FROM workspaces WHERE organization_id = $1 AND id IN ").push_list(ids.iter().copied());
    let known: Vec<(WorkspaceId,)> = query.within(transaction).all().await?;
    match ids.iter().find(|id| !known.contains(&(**id,))) {
        Some(unknown) => Err(Error::not_found(&format!("workspace ({unknown} in `workspaceIds`)"))),
        None => Ok(Some(Json(ids))),
    }
}
