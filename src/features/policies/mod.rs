//! Managing Rego policies. Authorization enforces them on all operations except `policy.*` and `auth.*`.

mod dry_run;
mod manage;

pub use dry_run::test_policy;

use crate::operation::operations;

operations![
    manage::LIST_POLICIES,
    manage::GET_POLICY,
    manage::CREATE_POLICY,
    manage::UPDATE_POLICY,
    manage::DELETE_POLICY,
];
