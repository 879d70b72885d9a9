//! Making, listing, editing, rotating and revoking keys.

mod create;
mod expiry;
mod import;
mod key;
mod minting;
mod new_key;
mod read;
mod relations;
mod revoke;
mod rotate;
mod settings;
mod summary;
mod update;
mod usage;

pub use create::{insert, issue};
pub use expiry::announce_expiring;
pub use key::{ApiKey, KeyStatus, SELECT};
pub use new_key::{NewKey, owner_for_new_key};
pub use relations::{KeyRelations, NamedWorkspace, WorkspaceFilter};
pub use revoke::{
    REVOKED_ITSELF, check_revocable, replace, revoke_all_of, revoke_calling_key, revoke_rules_of, revoke_those_of,
};
pub use settings::{Fields, checked_workspaces};

use crate::operation::Operations;

pub fn operations() -> Operations {
    Operations::default()
        .account(create::create_account_key())
        .account(create::create_agent_key())
        .account(read::list_api_keys())
        .account(read::get_api_key())
        .agent(read::list_agent_keys())
        .account(usage::get_key_usage())
        .account(summary::summarize_usage())
        .account(update::update_api_key())
        .account(rotate::rotate_api_key())
        .account(revoke::deactivate_api_key())
        .account(revoke::delete_api_key())
        .account(import::import_keys())
}
