//! A key's spend cap.

use serde_json::json;

use super::Charge;
use super::meter::{Meter, Period};
use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::id::{AgentId, KeyId};
use crate::primitives::time::Time;
use crate::services::events::{Event, EventKind};
use crate::services::notifications::{Notice, NotificationKind};
use crate::store::{Tenant, Transaction};

#[derive(sqlx::FromRow)]
struct CappedKey {
    id: KeyId,
    name: String,
    agent_id: Option<AgentId>,
    spend_cap_credits: Option<i64>,
    spend_cap_period: Option<Period>,
}

pub async fn count(tenant: Tenant<'_>, transaction: &mut Transaction, key_id: KeyId, charge: &Charge) -> Result<()> {
    let now = charge.created_at;
    // Lock the meter before reading the key. A concurrent revocation holds the same lock, so the read sees it.
    let meter = tenant.sql("SELECT * FROM key_meters WHERE organization_id = $1 AND key_id = $2").bind(key_id);
    let meter: Option<Meter> = meter.for_no_key_update(transaction).optional().await?;
    let key = tenant.sql("SELECT * FROM api_keys WHERE organization_id = $1 AND id = $2 AND revoked_at IS NULL AND (expires_at IS NULL OR expires_at > $3)");
    let key: Option<CappedKey> = key.bind(key_id).bind(now).within(transaction).optional().await?;
    let (key, meter) = key.zip(meter).ok_or_else(|| {
        ErrorCode::Unauthorized.with_message("The key was revoked or has expired, so it cannot spend credits.")
    })?;

    if let Some(cap) = key.spend_cap_credits {
        let spent = meter.spent(key.spend_cap_period, now);
        if !meter.allows(charge.credits, cap, key.spend_cap_period, now) {
            return Err(cap_reached(&key, cap, spent, charge));
        }
        alert(tenant, transaction, &key, &meter, cap, spent + charge.credits).await?;
    }
    let meter = meter.after_spending(charge.credits, now);
    tenant
        .sql("UPDATE key_meters SET spent_total = $3, day_start = $4, spent_in_day = $5, month_start = $6, spent_in_month = $7
              WHERE organization_id = $1 AND key_id = $2")
        .bind(key_id)
        .bind(meter.spent_total)
        .bind(meter.day_start)
        .bind(meter.spent_in_day)
        .bind(meter.month_start)
        .bind(meter.spent_in_month)
        .execute(transaction)
        .await?;
    record_daily_spending(tenant, transaction, key_id, now, charge.credits).await
}

async fn record_daily_spending(
    tenant: Tenant<'_>,
    transaction: &mut Transaction,
    key_id: KeyId,
    at: Time,
    credits: i64,
) -> Result<()> {
    let query = tenant.sql(
        "INSERT INTO key_spending AS so_far (organization_id, key_id, day, credits) VALUES ($1, $2, $3, $4)
         ON CONFLICT (key_id, day) DO UPDATE SET credits = so_far.credits + $4",
    );
    query.bind(key_id).bind(at.start_of_day()).bind(credits).execute(transaction).await.map(drop)
}

pub async fn refund(tenant: Tenant<'_>, transaction: &mut Transaction, key_id: KeyId, charge: &Charge) -> Result<()> {
    tenant
        .sql(
            "UPDATE key_meters SET spent_total = spent_total - $3,
                spent_in_day = spent_in_day - CASE WHEN day_start = $4 THEN $3 ELSE 0 END,
                spent_in_month = spent_in_month - CASE WHEN month_start = $5 THEN $3 ELSE 0 END
              WHERE organization_id = $1 AND key_id = $2",
        )
        .bind(key_id)
        .bind(charge.credits)
        .bind(charge.created_at.start_of_day())
        .bind(charge.created_at.start_of_month())
        .execute(transaction)
        .await?;
    record_daily_spending(tenant, transaction, key_id, charge.created_at, -charge.credits).await
}

/// Sends each threshold's alert once per cap and period, even if spending crosses the threshold again after a refund.
async fn alert(
    tenant: Tenant<'_>,
    transaction: &mut Transaction,
    key: &CappedKey,
    meter: &Meter,
    cap: i64,
    spent: i64,
) -> Result<()> {
    let cap_and_period = match key.spend_cap_period {
        Some(Period::Day) => format!("{cap} for {}", Time::now().start_of_day()),
        Some(Period::Month) => format!("{cap} from {}", Time::now().start_of_month()),
        None => cap.to_string(),
    };
    for percent in meter.alerts_due(spent, cap, &cap_and_period) {
        let message = format!("Key \"{}\" has reached {percent}% of its cap of {cap} credits.", key.name);
        Notice::new(NotificationKind::KeySpendThreshold, key.id, message)
            .about_agent(key.agent_id)
            .post(tenant, transaction)
            .await?;
        let data = json!({ "id": key.id, "name": key.name, "agentId": key.agent_id, "percent": percent, "spentCredits": spent, "spendCapCredits": cap });
        Event::new(EventKind::KeySpendThreshold, &data).about_agent(key.agent_id).emit(tenant, transaction).await?;
        let query = tenant.sql(
            "UPDATE key_meters SET alerted_percent = $3, alerted_for = $4 WHERE organization_id = $1 AND key_id = $2",
        );
        query.bind(key.id).bind(percent).bind(&cap_and_period).execute(transaction).await?;
    }
    Ok(())
}

fn cap_reached(key: &CappedKey, cap: i64, spent: i64, charge: &Charge) -> Error {
    let (who, price) =
        (if charge.maker_id == Some(key.id) { "This key's parent key" } else { "This key" }, charge.credits);
    let remedy = match key.spend_cap_period {
        Some(period) => format!("Wait for the next {period} (UTC), or ask"),
        None => "Ask".to_owned(),
    };
    ErrorCode::SpendCapReached.with_message(format!(
        "{who} has spent {spent} of its spend cap of {cap} credits, and this call costs {price}. \
         {remedy} an admin to raise `spendCapCredits`. Reads still work."
    ))
}
