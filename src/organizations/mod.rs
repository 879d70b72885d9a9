//! Organizations: founding one, and finding the one that a command means.

mod find;
mod found;

pub use find::{all, owning};

use crate::operation::Operations;

pub fn operations() -> Operations {
    Operations::default().account(found::create_organization())
}
