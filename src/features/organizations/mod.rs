//! Organizations: founding one, its settings, and finding the one that a command means.

mod find;
mod found;
mod settings;

pub use find::{all, employing, owning};

use crate::operation::Operations;

pub fn operations() -> Operations {
    Operations::default()
        .account(found::create_organization())
        .account(settings::get_organization())
        .account(settings::update_organization())
}
