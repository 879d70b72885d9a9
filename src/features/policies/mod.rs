//! Managing Rego policies. The gate enforces them, on everything but these operations.

mod manage;
mod trial;

use crate::operation::Operations;

pub fn operations(find: trial::FindOperation) -> Operations {
    Operations::default()
        .account(manage::list_policies())
        .account(manage::get_policy())
        .account(manage::create_policy())
        .account(manage::update_policy())
        .account(manage::delete_policy())
        .account(trial::test_policy(find))
}
