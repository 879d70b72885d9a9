//! Reserves and settles credits. Caps are exact, because a meter's row is locked while the cap is checked.

mod allowance;
mod budget;
mod charge;
mod key_cap;
mod meter;
mod meters;

use std::fmt::Display;

pub use charge::{Bill, Charge, ChargeState, Estimate};
pub use meter::{Meter, Period};

use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::id::{AgentId, ChargeId, Id, KeyId};
use crate::primitives::time::Time;
use crate::providers::Usage;
use crate::store::{Query, Tenant, Transaction};
use budget::{Budget, USED_UP};
use meters::Meters;

/// Sums the credit and token columns of `charges`.
pub const SUMS: &str = "CAST(COALESCE(SUM(credits), 0) AS BIGINT) AS credits,
    CAST(COALESCE(SUM(input_tokens), 0) AS BIGINT) AS input_tokens,
    CAST(COALESCE(SUM(output_tokens), 0) AS BIGINT) AS output_tokens,
    CAST(COALESCE(SUM(cached_tokens), 0) AS BIGINT) AS cached_tokens";

#[derive(sqlx::FromRow)]
pub struct DailySpending {
    pub day: Time,
    pub credits: i64,
    #[sqlx(flatten)]
    pub usage: Usage,
}

/// Locks the organization's meter, for another limit that must be exact.
pub async fn lock_organization(tenant: Tenant<'_>, transaction: &mut Transaction) -> Result<()> {
    allowance::LockedOrganization::lock(tenant, transaction, Time::now()).await.map(drop)
}

/// Spending on one agent. A charge is `reserved`, and then `spent` or `returned`.
pub struct Credits<'a> {
    tenant: Tenant<'a>,
    agent_id: AgentId,
    key_id: Option<KeyId>,
}

impl<'a> Credits<'a> {
    pub fn new(tenant: Tenant<'a>, agent_id: AgentId, key_id: Option<KeyId>) -> Self {
        Self { tenant, agent_id, key_id }
    }

    /// Reserves as much of the estimate as every limit allows, for `cause`, which is the id of a run or a message.
    ///
    /// Takes the transaction and gives it back, because a refusal rolls it back before it commits an alert.
    pub async fn reserve(
        &self,
        mut transaction: Transaction,
        cause: impl Display,
        estimate: Estimate,
    ) -> Result<(Transaction, Charge)> {
        let parent = self
            .tenant
            .sql("SELECT minted_by FROM api_keys WHERE organization_id = $1 AND id = $2 AND minted_by IS NOT NULL");
        let mut charge = Charge {
            id: ChargeId::generate(),
            key_id: self.key_id,
            maker_id: parent.bind(self.key_id).within(&mut transaction).optional().await?.map(|(id,)| id),
            credits: 0,
            state: ChargeState::Reserved,
            on_default_model: estimate.on_default_model,
            created_at: Time::now(),
        };
        let mut meters = Meters::lock(self.tenant, &mut transaction, &charge).await?;
        if !meters.are_keys_active {
            return Err(
                ErrorCode::Unauthorized.with_message("The key was revoked or has expired, so it cannot spend credits.")
            );
        }
        let budgets = meters.budgets(&charge);
        charge.credits = budgets.iter().map(Budget::available).fold(estimate.most, i64::min);
        charge.created_at = meters.now;
        let mut refusing = Vec::new();
        for budget in budgets.iter().filter(|budget| budget.available() < estimate.most) {
            let reserved = budget.reserved(self.tenant, &mut transaction).await?;
            if budget.available() < estimate.least || budget.is_held_by_others(&estimate, reserved) {
                refusing.push((budget, reserved));
            }
        }
        // A final refusal takes precedence over one that asks for a retry.
        let refusals = refusing.iter().map(|(budget, reserved)| budget.refusal(&charge, &estimate, *reserved));
        if let Some(refusal) = refusals.min_by_key(|refusal| refusal.code == ErrorCode::RateLimited) {
            if refusing.iter().any(|(budget, reserved)| budget.is_newly_used_up(&estimate, *reserved)) {
                self.announce_used_up(transaction.restart().await?, &charge, &estimate).await?;
            }
            return Err(refusal);
        }
        meters.add(&mut transaction, &charge, charge.credits, Usage::default()).await?;
        self.tenant
            .sql("INSERT INTO charges (organization_id, id, agent_id, key_id, cause_id, credits, state, created_at, maker_id, token_credits, on_default_model)
                  VALUES ($1, $2, $3, $4, $5, $6, 'reserved', $7, $8, $9, $10)")
            .bind(charge.id)
            .bind(self.agent_id)
            .bind(self.key_id)
            .bind(cause.to_string())
            .bind(charge.credits)
            .bind(charge.created_at)
            .bind(charge.maker_id)
            .bind(charge.credits - estimate.fixed)
            .bind(charge.on_default_model)
            .execute(&mut transaction)
            .await?;
        Ok((transaction, charge))
    }

    /// Reads the limits again, because the locks were released and another call may have sent the alert.
    async fn announce_used_up(&self, mut transaction: Transaction, charge: &Charge, estimate: &Estimate) -> Result<()> {
        for budget in Meters::lock(self.tenant, &mut transaction, charge).await?.budgets(charge) {
            let reserved = budget.reserved(self.tenant, &mut transaction).await?;
            if budget.is_newly_used_up(estimate, reserved) {
                budget.alert(self.tenant, &mut transaction, USED_UP, budget.used - reserved.credits).await?;
            }
        }
        transaction.commit().await
    }

    /// A query for the charges for `cause` that have not been refunded, oldest first.
    pub fn charges_for(&self, cause: impl Display) -> Query<'a> {
        let query = self.tenant.sql(
            "SELECT * FROM charges WHERE cause_id = $2 AND organization_id = $1 AND state <> 'returned' ORDER BY id",
        );
        query.bind(cause.to_string())
    }

    /// Settles a charge, and sends the alerts that the spending has made due.
    ///
    /// A charge may be settled twice, if its call was given up for lost and then ended after all. Reported usage then
    /// replaces the earlier bill, and nothing else lowers it.
    pub async fn settle(&self, transaction: &mut Transaction, charge: Charge, bill: Bill) -> Result<()> {
        let mut meters = Meters::lock(self.tenant, transaction, &charge).await?;
        let query = self.tenant.sql("SELECT state, credits FROM charges WHERE organization_id = $1 AND id = $2");
        let (old_state, old_credits) = query.bind(charge.id).within(transaction).one_or_not_found("charge").await?;
        let (state, credits, usage) = match (bill, old_state) {
            (Bill::Nothing, ChargeState::Reserved) => (ChargeState::Returned, old_credits, Usage::default()),
            (Bill::Nothing, _) => return Ok(()),
            (Bill::Unknown, _) => (ChargeState::Spent, old_credits, Usage::default()),
            (Bill::Reported { credits, usage }, _) => (ChargeState::Spent, credits, usage),
        };
        self.tenant
            .sql("UPDATE charges SET state = $3, credits = $4,
                    input_tokens = input_tokens + $5, output_tokens = output_tokens + $6, cached_tokens = cached_tokens + $7
                  WHERE organization_id = $1 AND id = $2")
            .bind(charge.id)
            .bind(state)
            .bind(credits)
            .bind(usage.input_tokens)
            .bind(usage.output_tokens)
            .bind(usage.cached_tokens)
            .execute(transaction)
            .await?;
        let counted = |state, credits: i64| if state == ChargeState::Returned { 0 } else { credits };
        let change = counted(state, credits) - counted(old_state, old_credits);
        meters.add(transaction, &charge, change, usage).await?;
        for budget in meters.budgets(&charge).iter().filter(|budget| !budget.alerts_due(budget.used).is_empty()) {
            let spent = budget.used - budget.reserved(self.tenant, transaction).await?.credits;
            for percent in budget.alerts_due(spent) {
                budget.alert(self.tenant, transaction, percent, spent).await?;
            }
        }
        Ok(())
    }

    /// Settles every open reservation for `cause`: as spent if the provider may have done the work, or else as
    /// returned.
    pub async fn settle_all(
        &self,
        transaction: &mut Transaction,
        cause: impl Display,
        may_have_worked: bool,
    ) -> Result<()> {
        let charges: Vec<Charge> = self.charges_for(cause).within(transaction).all().await?;
        for charge in charges.into_iter().filter(|charge| charge.state == ChargeState::Reserved) {
            self.settle(transaction, charge, Bill::without_usage(may_have_worked)).await?;
        }
        Ok(())
    }
}
