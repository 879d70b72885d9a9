//! A key's meter and its spend cap.

use super::budget::{Budget, BudgetKind, CappedKey};
use super::charge::Charge;
use super::meter::{Meter, Period};
use crate::primitives::error::Result;
use crate::primitives::id::KeyId;
use crate::primitives::time::Time;
use crate::providers::Usage;
use crate::store::{Tenant, Transaction};

/// A key whose meter is locked.
pub struct LockedKey {
    pub key: CappedKey,
    meter: Meter,
}

impl LockedKey {
    /// Returns `None` if the key has been deleted.
    pub async fn lock(tenant: Tenant<'_>, transaction: &mut Transaction, key_id: KeyId) -> Result<Option<Self>> {
        // Lock the meter before reading the key. A concurrent revocation holds the same lock, so the read sees it.
        let meter = tenant.sql("SELECT * FROM key_meters WHERE organization_id = $1 AND key_id = $2").bind(key_id);
        let meter = meter.for_no_key_update(transaction).optional().await?;
        let key = tenant.sql(
            "SELECT id, name, agent_id, spend_cap_credits, spend_cap_period,
                revoked_at IS NULL AND (expires_at IS NULL OR expires_at > $3) AS is_active
             FROM api_keys WHERE organization_id = $1 AND id = $2",
        );
        let key = key.bind(key_id).bind(Time::now()).within(transaction).optional().await?;
        Ok(key.zip(meter).map(|(key, meter)| Self { key, meter }))
    }

    /// The key's cap, if it has one, in the period that `now` falls in.
    pub fn budget(&self, now: Time) -> Option<Budget> {
        let (cap, period) = (self.key.spend_cap_credits?, self.key.spend_cap_period);
        let since = period.map(|period| self.meter.period_start(period, now));
        let alert_scope = match period.zip(since) {
            Some((Period::Day, start)) => format!("{cap} for {start}"),
            Some((Period::Month, start)) => format!("{cap} from {start}"),
            None => cap.to_string(),
        };
        Some(Budget {
            kind: BudgetKind::KeyCap(self.key.clone()),
            limit: cap,
            used: self.meter.spent(period, now),
            since,
            alerted_percent: self.meter.alerted_percent(&alert_scope),
            alert_scope,
        })
    }

    /// Adds credits and tokens to the periods in which `charge` was made. A refund has negative credits.
    pub async fn add(
        &mut self,
        tenant: Tenant<'_>,
        transaction: &mut Transaction,
        charge: &Charge,
        credits: i64,
        usage: Usage,
    ) -> Result<()> {
        self.meter.add(credits, charge.created_at);
        tenant
            .sql("UPDATE key_meters SET spent_total = $3, day_start = $4, spent_in_day = $5, month_start = $6, spent_in_month = $7
                  WHERE organization_id = $1 AND key_id = $2")
            .bind(self.key.id)
            .bind(self.meter.spent_total)
            .bind(self.meter.day_start)
            .bind(self.meter.spent_in_day)
            .bind(self.meter.month_start)
            .bind(self.meter.spent_in_month)
            .execute(transaction)
            .await?;
        tenant
            .sql("INSERT INTO key_spending AS so_far (organization_id, key_id, day, credits, input_tokens, output_tokens, cached_tokens)
                  VALUES ($1, $2, $3, $4, $5, $6, $7)
                  ON CONFLICT (key_id, day) DO UPDATE SET credits = so_far.credits + $4, input_tokens = so_far.input_tokens + $5,
                    output_tokens = so_far.output_tokens + $6, cached_tokens = so_far.cached_tokens + $7")
            .bind(self.key.id)
            .bind(charge.created_at.start_of_day())
            .bind(credits)
            .bind(usage.input_tokens)
            .bind(usage.output_tokens)
            .bind(usage.cached_tokens)
            .execute(transaction)
            .await
            .map(drop)
    }

    pub fn latest_day(&self) -> Time {
        self.meter.day_start
    }
}
