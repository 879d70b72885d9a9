//! Workspaces: what agents, contacts and notes belong to, and what an account key can be limited to.

mod manage;

use crate::operation::operations;

operations![
    manage::LIST_WORKSPACES,
    manage::GET_WORKSPACE,
    manage::CREATE_WORKSPACE,
    manage::UPDATE_WORKSPACE,
    manage::DELETE_WORKSPACE,
];
