//! Reserves and settles credits. Caps are exact, because a meter's row is locked while the cap is checked.

mod allowance;
mod key_cap;
mod meter;

use std::fmt::Display;

pub use meter::{Meter, Period};

use crate::primitives::error::Result;
use crate::primitives::id::{AgentId, ChargeId, Id, KeyId};
use crate::primitives::time::Time;
use crate::store::{Query, Tenant, Transaction};

/// Credits reserved for one provider call.
#[derive(Clone, Copy, sqlx::FromRow)]
pub struct Charge {
    id: ChargeId,
    key_id: Option<KeyId>,
    /// The parent key, if `key_id` is a minted key.
    maker_id: Option<KeyId>,
    credits: i64,
    created_at: Time,
}

impl Charge {
    /// The keys that the charge counts against, parent first. The parent is older, and rows are always locked oldest
    /// first to avoid deadlocks.
    fn keys(&self) -> impl Iterator<Item = KeyId> {
        self.maker_id.into_iter().chain(self.key_id)
    }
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

    /// Reserves `credits` for `cause`, the id of a run or a message. On an error, the transaction must be rolled back.
    pub async fn reserve(&self, transaction: &mut Transaction, cause: impl Display, credits: i64) -> Result<Charge> {
        let parent = self
            .tenant
            .sql("SELECT minted_by FROM api_keys WHERE organization_id = $1 AND id = $2 AND minted_by IS NOT NULL");
        let maker_id = parent.bind(self.key_id).within(transaction).optional().await?.map(|(id,)| id);
        let charge =
            Charge { id: ChargeId::generate(), key_id: self.key_id, maker_id, credits, created_at: Time::now() };
        for key_id in charge.keys() {
            key_cap::count(self.tenant, transaction, key_id, &charge).await?;
        }
        allowance::count(self.tenant, transaction, &charge).await?;
        self.tenant
            .sql(
                "INSERT INTO charges (organization_id, id, agent_id, key_id, cause_id, credits, state, created_at, maker_id)
                  VALUES ($1, $2, $3, $4, $5, $6, 'reserved', $7, $8)",
            )
            .bind(charge.id)
            .bind(self.agent_id)
            .bind(self.key_id)
            .bind(cause.to_string())
            .bind(credits)
            .bind(charge.created_at)
            .bind(maker_id)
            .execute(transaction)
            .await?;
        Ok(charge)
    }

    /// A query for the charges for `cause` that have not been refunded, oldest first.
    pub fn charges_for(&self, cause: impl Display) -> Query<'a> {
        let query = self.tenant.sql(
            "SELECT * FROM charges WHERE cause_id = $2 AND organization_id = $1 AND state <> 'returned' ORDER BY id",
        );
        query.bind(cause.to_string())
    }

    /// Settles a reservation. The credits are spent if the provider may have done the work, and refunded otherwise.
    pub async fn settle(&self, transaction: &mut Transaction, charge: Charge, may_have_worked: bool) -> Result<()> {
        let query = self
            .tenant
            .sql("UPDATE charges SET state = $3 WHERE organization_id = $1 AND id = $2 AND state = 'reserved'");
        let was_open =
            query.bind(charge.id).bind(if may_have_worked { "spent" } else { "returned" }).execute(transaction).await?
                == 1;
        if was_open && !may_have_worked {
            for key_id in charge.keys() {
                key_cap::refund(self.tenant, transaction, key_id, &charge).await?;
            }
            allowance::refund(self.tenant, transaction, &charge).await?;
        }
        Ok(())
    }

    /// Settles every open reservation for `cause`.
    pub async fn settle_all(
        &self,
        transaction: &mut Transaction,
        cause: impl Display,
        may_have_worked: bool,
    ) -> Result<()> {
        for charge in self.charges_for(cause).within(transaction).all().await? {
            self.settle(transaction, charge, may_have_worked).await?;
        }
        Ok(())
    }
}
