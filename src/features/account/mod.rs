//! The account as a whole: its counts, notifications, failure log, plan and usage.

mod notifications;
mod overview;
mod plan;
mod usage;

use crate::operation::operations;

operations![
    overview::GET_ACCOUNT,
    notifications::LIST_NOTIFICATIONS,
    notifications::LIST_FAILURES,
    plan::GET_PLAN,
    plan::UPDATE_PLAN,
    plan::LIMIT_DEFAULT_MODEL,
    usage::GET_USAGE,
];
