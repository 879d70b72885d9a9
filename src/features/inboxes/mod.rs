//! Inboxes: an agent's email addresses and phone numbers, and the rules on who they deal with.

mod create;
mod inbox;
mod manage;
mod reserve;
mod rule_operations;
mod rules;

pub use inbox::{Inbox, select_of};
pub use reserve::reserve;
pub use rules::{permits, set_opt_out};

use crate::auth::{Requirement, Scope};
use crate::operation::Operations;

const MAY_READ: Requirement = Requirement::Scope(Scope::ReadInboxes);
const MAY_WRITE: Requirement = Requirement::Scope(Scope::WriteInboxes);

pub fn operations() -> Operations {
    Operations::default()
        .account(manage::list_inboxes())
        .account(manage::get_inbox())
        .account(create::create_inbox())
        .account(create::replace_token())
        .account(manage::update_inbox())
        .account(manage::delete_inbox())
        .account(rule_operations::list_rules())
        .account(rule_operations::get_rule())
        .account(rule_operations::create_rule())
        .account(rule_operations::update_rule())
        .account(rule_operations::delete_rule())
}
