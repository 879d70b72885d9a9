//! Integrations: the external services that an organization has connected, with their encrypted secrets.

mod connect;
mod fields;
mod integration;
mod manage;
mod model_fields;
mod model_options;
mod read;

pub use integration::{Integration, IntegrationType, Service, check_agent_integration, of_inbox, provider_of};

use crate::operation::operations;

operations![
    read::LIST_INTEGRATIONS,
    read::GET_INTEGRATION,
    connect::CONNECT_INTEGRATION,
    connect::UPDATE_INTEGRATION,
    manage::TEST_INTEGRATION,
    manage::DISCONNECT_INTEGRATION,
];
