//! The account as a whole.

mod notifications;

use crate::operation::Operations;

pub fn operations() -> Operations {
    Operations::default().account(notifications::list_notifications())
}
