//! Organizations: creation, settings, and lookups for the command line.

mod create;
mod find;
mod settings;

pub use find::{all, of_resource, of_user};

use crate::operation::operations;

operations![create::CREATE_ORGANIZATION, settings::GET_ORGANIZATION, settings::UPDATE_ORGANIZATION];
