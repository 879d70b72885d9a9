//! Managing Rego policies. The gate enforces them, on everything but these operations.

mod dry_run;
mod manage;

use crate::operation::Operations;

pub fn operations(find: dry_run::FindOperation) -> Operations {
    Operations::default()
        .account(manage::list_policies())
        .account(manage::get_policy())
        .account(manage::create_policy())
        .account(manage::update_policy())
        .account(manage::delete_policy())
        .account(dry_run::test_policy(find))
}
