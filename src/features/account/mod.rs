//! The account as a whole: its counts, its feeds, its plan and its usage.

mod notifications;
mod overview;
mod plan;
mod usage;

use crate::operation::Operations;

pub fn operations() -> Operations {
    Operations::default()
        .account(overview::get_account())
        .account(notifications::list_notifications())
        .account(notifications::list_failures())
        .account(plan::get_plan())
        .account(plan::update_plan())
        .account(usage::get_usage())
}
