//! All the meters that one charge counts against, locked in a fixed order.

use super::allowance::LockedOrganization;
use super::budget::Budget;
use super::charge::Charge;
use super::key_cap::LockedKey;
use crate::primitives::error::Result;
use crate::primitives::time::Time;
use crate::providers::Usage;
use crate::store::{Tenant, Transaction};

pub struct Meters<'a> {
    tenant: Tenant<'a>,
    keys: Vec<LockedKey>,
    organization: LockedOrganization,
    pub are_keys_active: bool,
    /// The current time, or the start of the latest period if this node's clock lags behind it. A charge with this time
    /// counts in the periods that its budgets show.
    pub now: Time,
}

impl<'a> Meters<'a> {
    pub async fn lock(tenant: Tenant<'a>, transaction: &mut Transaction, charge: &Charge) -> Result<Self> {
        let (mut keys, mut are_keys_active) = (Vec::new(), true);
        for key_id in charge.keys() {
            let locked = LockedKey::lock(tenant, transaction, key_id).await?;
            are_keys_active &= locked.as_ref().is_some_and(|locked| locked.key.is_active);
            keys.extend(locked);
        }
        let now = keys.iter().map(LockedKey::latest_day).fold(Time::now(), Time::max);
        let organization = LockedOrganization::lock(tenant, transaction, now).await?;
        Ok(Self { tenant, keys, are_keys_active, now: now.max(organization.month_start), organization })
    }

    pub fn budgets(&self, charge: &Charge) -> Vec<Budget> {
        self.keys.iter().filter_map(|key| key.budget(self.now)).chain(self.organization.budgets(charge)).collect()
    }

    pub async fn add(
        &mut self,
        transaction: &mut Transaction,
        charge: &Charge,
        credits: i64,
        usage: Usage,
    ) -> Result<()> {
        for key in self.keys.iter_mut().filter(|_| credits != 0 || !usage.is_zero()) {
            key.add(self.tenant, transaction, charge, credits, usage).await?;
        }
        self.organization.add(self.tenant, transaction, charge, credits).await
    }
}
