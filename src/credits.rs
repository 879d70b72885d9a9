//! Reserving and settling credits. A cap is exact because the meter's row is locked while it is checked.

use std::fmt::Display;

use crate::error::{Code, Error, Result};
use crate::id::{AgentId, ChargeId, Id, KeyId};
use crate::notify::{Notice, NotificationKind};
use crate::store::Transaction;
use crate::tenant::Tenant;
use crate::time::Time;
use crate::word::words;

words! {
    /// Periods start at midnight UTC.
    pub enum Period {
        Day = "day",
        Month = "month",
    }
}

words! {
    pub enum ChargeState {
        Reserved = "reserved",
        Spent = "spent",
        Returned = "returned",
    }
}

/// A key's spending. All three counts are kept, so that its period can change at any time.
#[derive(Debug, Default, sqlx::FromRow)]
pub struct Meter {
    spent_total: i64,
    day_start: Option<Time>,
    spent_in_day: i64,
    month_start: Option<Time>,
    spent_in_month: i64,
    alerted_percent: i64,
    alerted_for: Option<String>,
}

impl Meter {
    pub fn spent(&self, period: Option<Period>, now: Time) -> i64 {
        match period {
            None => self.spent_total,
            // `>=`, so that a node whose clock lags cannot reopen a period that has ended.
            Some(Period::Day) if self.day_start >= Some(now.start_of_day()) => self.spent_in_day,
            Some(Period::Month) if self.month_start >= Some(now.start_of_month()) => self.spent_in_month,
            Some(_) => 0,
        }
    }
}

#[derive(sqlx::FromRow)]
struct CappedKey {
    id: KeyId,
    name: String,
    agent_id: Option<AgentId>,
    spend_cap_credits: Option<i64>,
    spend_cap_period: Option<Period>,
    revoked_at: Option<Time>,
}

/// Credits held for one outside call.
#[derive(Clone, Copy)]
pub struct Charge {
    id: ChargeId,
    credits: i64,
    made_at: Time,
}

/// One caller's spending on one agent.
pub struct Credits<'a> {
    tenant: Tenant<'a>,
    agent_id: AgentId,
    key_id: Option<KeyId>,
}

impl<'a> Credits<'a> {
    pub fn new(tenant: Tenant<'a>, agent_id: AgentId, key_id: Option<KeyId>) -> Self {
        Self { tenant, agent_id, key_id }
    }

    /// Holds `credits` for the run or message `cause`, or refuses with 402.
    pub async fn reserve(&self, transaction: &mut Transaction, cause: impl Display, credits: i64) -> Result<Charge> {
        let charge = Charge { id: ChargeId::generate(), credits, made_at: Time::now() };
        if let Some(key_id) = self.key_id {
            self.count_against_cap(transaction, key_id, &charge).await?;
        }
        self.tenant
            .sql(
                "INSERT INTO charges (organization_id, id, agent_id, key_id, cause_id, credits, state, created_at)
                  VALUES ($1, $2, $3, $4, $5, $6, $7, $8)",
            )
            .bind(charge.id)
            .bind(self.agent_id)
            .bind(self.key_id)
            .bind(cause.to_string())
            .bind(credits)
            .bind(ChargeState::Reserved)
            .bind(charge.made_at)
            .run(transaction)
            .await?;
        Ok(charge)
    }

    async fn count_against_cap(&self, transaction: &mut Transaction, key_id: KeyId, charge: &Charge) -> Result<()> {
        let key = self.tenant.sql("SELECT * FROM api_keys WHERE organization_id = $1 AND id = $2").bind(key_id);
        let key: Option<CappedKey> = key.within(transaction).optional().await?;
        let key = key.filter(|key| key.revoked_at.is_none());
        let key = key.ok_or_else(|| Code::Unauthorized.because("The key was revoked, so nothing more is spent."))?;
        let meter = self.tenant.sql("SELECT * FROM key_meters WHERE organization_id = $1 AND key_id = $2").bind(key_id);
        let meter: Meter = meter.locking(transaction).found("key").await?;

        let now = charge.made_at;
        if let Some(cap) = key.spend_cap_credits {
            let before = meter.spent(key.spend_cap_period, now);
            let after = before + charge.credits;
            if after > cap {
                return Err(cap_reached(&key, cap, before, charge.credits));
            }
            self.alert(transaction, &key, &meter, cap, after).await?;
        }
        self.tenant
            .sql("UPDATE key_meters SET spent_total = $3, day_start = $4, spent_in_day = $5, month_start = $6, spent_in_month = $7
                  WHERE organization_id = $1 AND key_id = $2")
            .bind(key_id)
            .bind(meter.spent_total + charge.credits)
            .bind(meter.day_start.max(Some(now.start_of_day())))
            .bind(meter.spent(Some(Period::Day), now) + charge.credits)
            .bind(meter.month_start.max(Some(now.start_of_month())))
            .bind(meter.spent(Some(Period::Month), now) + charge.credits)
            .run(transaction)
            .await?;
        Ok(())
    }

    /// Announces each threshold once for a cap and period, even if returned credits cross it again.
    async fn alert(
        &self,
        transaction: &mut Transaction,
        key: &CappedKey,
        meter: &Meter,
        cap: i64,
        spent: i64,
    ) -> Result<()> {
        let terms = match key.spend_cap_period {
            Some(Period::Day) => format!("{cap} for {}", Time::now().start_of_day()),
            Some(Period::Month) => format!("{cap} from {}", Time::now().start_of_month()),
            None => cap.to_string(),
        };
        let announced = if meter.alerted_for.as_ref() == Some(&terms) { meter.alerted_percent } else { 0 };
        for percent in [80, 100].into_iter().filter(|percent| *percent > announced && spent * 100 >= cap * percent) {
            let message = format!("Key \"{}\" has reached {percent}% of its cap of {cap} credits.", key.name);
            let notice = Notice::new(NotificationKind::SpendThreshold, key.id, message);
            notice.about_agent(key.agent_id).post(self.tenant, transaction).await?;
            self.tenant
                .sql("UPDATE key_meters SET alerted_percent = $3, alerted_for = $4 WHERE organization_id = $1 AND key_id = $2")
                .bind(key.id)
                .bind(percent)
                .bind(&terms)
                .run(transaction)
                .await?;
        }
        Ok(())
    }

    /// Ends a reservation: kept if the provider may have worked, returned if it certainly did not.
    pub async fn settle(&self, transaction: &mut Transaction, charge: Charge, may_have_worked: bool) -> Result<()> {
        let settled = self
            .tenant
            .sql("UPDATE charges SET state = $3 WHERE organization_id = $1 AND id = $2 AND state = 'reserved'")
            .bind(charge.id)
            .bind(if may_have_worked { ChargeState::Spent } else { ChargeState::Returned })
            .run(transaction)
            .await?;
        if let Some(key_id) = self.key_id
            && settled == 1
            && !may_have_worked
        {
            self.tenant
                .sql(
                    "UPDATE key_meters SET spent_total = spent_total - $3,
                        spent_in_day = spent_in_day - CASE WHEN day_start = $4 THEN $3 ELSE 0 END,
                        spent_in_month = spent_in_month - CASE WHEN month_start = $5 THEN $3 ELSE 0 END
                      WHERE organization_id = $1 AND key_id = $2",
                )
                .bind(key_id)
                .bind(charge.credits)
                .bind(charge.made_at.start_of_day())
                .bind(charge.made_at.start_of_month())
                .run(transaction)
                .await?;
        }
        Ok(())
    }
}

fn cap_reached(key: &CappedKey, cap: i64, spent: i64, price: i64) -> Error {
    let remedy = match key.spend_cap_period {
        Some(period) => format!("Wait for the next {period} (UTC), or ask"),
        None => "Ask".to_owned(),
    };
    Code::SpendCapReached.because(format!(
        "This key has spent {spent} of its spend cap of {cap} credits, and this call costs {price}. \
         {remedy} an admin to raise `spendCapCredits`. Reads still work."
    ))
}
