//! Workspaces: what agents, contacts and notes belong to, and what an account key can be limited to.

mod manage;

use crate::operation::Operations;

pub fn operations() -> Operations {
    Operations::default()
        .account(manage::list_workspaces())
        .account(manage::get_workspace())
        .account(manage::create_workspace())
        .account(manage::update_workspace())
        .account(manage::delete_workspace())
}
