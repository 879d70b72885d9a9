//! The organization's meter, with its monthly allowance and its limit on the default model.

use super::budget::{Budget, BudgetKind};
use super::charge::Charge;
use crate::primitives::error::Result;
use crate::primitives::time::Time;
use crate::store::{Tenant, Transaction, Write, row};

const UPDATE: Write = Write::update(
    "organization_meters",
    "organization_id, spent, alerted_percent, alerted_for, model_spent, model_alerted_percent, model_alerted_for",
    "spent_in_month = input.spent, alerted_percent = input.alerted_percent,
     alerted_for = input.alerted_for, default_model_spent_in_month = input.model_spent,
     default_model_alerted_percent = input.model_alerted_percent, default_model_alerted_for = input.model_alerted_for",
    "organization_meters.organization_id = input.organization_id",
)
.keyed_by(1);

/// An organization whose meter is locked.
#[derive(sqlx::FromRow)]
pub struct LockedOrganization {
    pub month_start: Time,
    spent_in_month: i64,
    default_model_spent_in_month: i64,
    alerted_percent: i64,
    alerted_for: Option<String>,
    default_model_alerted_percent: i64,
    default_model_alerted_for: Option<String>,
    monthly_credits: Option<i64>,
    default_model_credits: Option<i64>,
    #[sqlx(skip)]
    has_changed: bool,
}

impl LockedOrganization {
    /// Also starts a new month if `now` falls in one.
    pub async fn lock(tenant: Tenant<'_>, transaction: &mut Transaction, now: Time) -> Result<Self> {
        tenant
            .sql("INSERT INTO organization_meters AS meter (organization_id, month_start, spent_in_month) VALUES ($1, $2, 0)
                  ON CONFLICT (organization_id) DO UPDATE SET
                    spent_in_month = CASE WHEN meter.month_start >= $2 THEN meter.spent_in_month ELSE 0 END,
                    default_model_spent_in_month = CASE WHEN meter.month_start >= $2 THEN meter.default_model_spent_in_month ELSE 0 END,
                    month_start = CASE WHEN meter.month_start >= $2 THEN meter.month_start ELSE $2 END
                  RETURNING *, (SELECT monthly_credits FROM organizations WHERE id = $1) AS monthly_credits,
                    (SELECT default_model_credits FROM organizations WHERE id = $1) AS default_model_credits")
            .bind(now.start_of_month())
            .within(transaction)
            .one_or_not_found("organization")
            .await
    }

    /// The limits that `charge` counts against.
    pub fn budgets(&self, charge: &Charge) -> impl Iterator<Item = Budget> {
        let budget = |kind, limit: Option<i64>, used, (percent, alerted_for): (i64, &Option<String>)| {
            let (limit, since) = (limit?, self.month_start);
            let alert_scope = format!("{limit} from {since}");
            let alerted_percent = if alerted_for.as_ref() == Some(&alert_scope) { percent } else { 0 };
            Some(Budget { kind, limit, used, since: Some(since), alert_scope, alerted_percent })
        };
        let allowance = budget(
            BudgetKind::Allowance,
            self.monthly_credits,
            self.spent_in_month,
            (self.alerted_percent, &self.alerted_for),
        );
        let default_model = budget(
            BudgetKind::DefaultModel,
            self.default_model_credits.filter(|_| charge.on_default_model),
            self.default_model_spent_in_month,
            (self.default_model_alerted_percent, &self.default_model_alerted_for),
        );
        allowance.into_iter().chain(default_model)
    }

    /// Adds credits, unless `charge` was made in an earlier month. A refund has negative credits.
    pub fn add(&mut self, charge: &Charge, credits: i64) {
        if credits != 0 && charge.created_at >= self.month_start {
            self.spent_in_month += credits;
            self.default_model_spent_in_month += if charge.on_default_model { credits } else { 0 };
            self.has_changed = true;
        }
    }

    /// Records the percentage and the scope of an alert.
    pub fn note_alert(&mut self, kind: &BudgetKind, sent: (i64, Option<String>)) {
        match kind {
            BudgetKind::DefaultModel => (self.default_model_alerted_percent, self.default_model_alerted_for) = sent,
            _ => (self.alerted_percent, self.alerted_for) = sent,
        }
        self.has_changed = true;
    }

    pub async fn save(self, tenant: Tenant<'_>, transaction: &mut Transaction) -> Result<()> {
        let values = row![
            self.spent_in_month,
            self.alerted_percent,
            self.alerted_for,
            self.default_model_spent_in_month,
            self.default_model_alerted_percent,
            self.default_model_alerted_for,
        ];
        if self.has_changed { tenant.write(transaction, &UPDATE, values).await } else { Ok(()) }
    }
}
