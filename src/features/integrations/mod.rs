//! Integrations: the outside services that an organization has connected, with their sealed secrets.

mod connect;
mod fields;
mod integration;
mod manage;
mod read;

pub use integration::{Integration, IntegrationType, Service, check_choice_of, of_inbox, provider_of};

use crate::operation::Operations;

pub fn operations() -> Operations {
    Operations::default()
        .account(read::list_integrations())
        .account(read::get_integration())
        .account(connect::connect_integration())
        .account(connect::update_integration())
        .account(manage::test_integration())
        .account(manage::disconnect_integration())
}
