//! Workspaces group agents, contacts and notes. An account key can be limited to some workspaces.

mod manage;

use crate::operation::operations;

operations![
    manage::LIST_WORKSPACES,
    manage::GET_WORKSPACE,
    manage::CREATE_WORKSPACE,
    manage::UPDATE_WORKSPACE,
    manage::DELETE_WORKSPACE,
];
