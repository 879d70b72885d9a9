//! The organization's monthly allowance, which every charge counts against.

use super::Charge;
use crate::primitives::error::{ErrorCode, Result};
use crate::services::notifications::{Notice, NotificationKind};
use crate::store::{Tenant, Transaction};

pub async fn count(tenant: Tenant<'_>, transaction: &mut Transaction, charge: &Charge) -> Result<()> {
    let (spent, allowance): (i64, Option<i64>) = tenant
        .sql("INSERT INTO organization_meters AS meter (organization_id, month_start, spent_in_month) VALUES ($1, $2, $3)
              ON CONFLICT (organization_id) DO UPDATE SET
                spent_in_month = CASE WHEN meter.month_start >= $2 THEN meter.spent_in_month + $3 ELSE $3 END,
                month_start = CASE WHEN meter.month_start >= $2 THEN meter.month_start ELSE $2 END
              RETURNING spent_in_month, (SELECT monthly_credits FROM organizations WHERE id = $1)")
        .bind(charge.created_at.start_of_month())
        .bind(charge.credits)
        .within(transaction)
        .one_or_not_found("organization")
        .await?;
    match allowance {
        Some(allowance) if spent > allowance => Err(ErrorCode::SpendCapReached.with_message(
            "The organization's monthly credit allowance is used up. Wait for the next month (UTC), or ask the owner to raise `monthlyCredits`. Reads still work.",
        )),
        Some(allowance) if charge.credits > 0 && spent + charge.credits > allowance => {
            Notice::new(NotificationKind::PlanUsedUp, tenant.id, "The monthly credit allowance is used up.").post(tenant, transaction).await
        }
        _ => Ok(()),
    }
}

pub async fn refund(tenant: Tenant<'_>, transaction: &mut Transaction, charge: &Charge) -> Result<()> {
    let query = tenant.sql("UPDATE organization_meters SET spent_in_month = spent_in_month - $2 WHERE organization_id = $1 AND month_start = $3");
    query.bind(charge.credits).bind(charge.created_at.start_of_month()).execute(transaction).await?;
    Ok(())
}
