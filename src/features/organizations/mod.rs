//! Organizations: founding one, its settings, and finding the one that a command means.

mod create;
mod find;
mod settings;

pub use find::{all, of_resource, of_user};

use crate::operation::Operations;

pub fn operations() -> Operations {
    Operations::default()
        .account(create::create_organization())
        .account(settings::get_organization())
        .account(settings::update_organization())
}
