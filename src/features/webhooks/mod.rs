//! Webhooks: subscriptions to events, and their deliveries.

mod deliver;
mod read;
mod subscribe;
mod webhook;

pub use deliver::deliver;

use crate::operation::Operations;

pub fn operations() -> Operations {
    Operations::default()
        .account(read::list_webhooks())
        .account(read::get_webhook())
        .account(read::list_deliveries())
        .account(subscribe::create_webhook())
        .account(subscribe::update_webhook())
        .account(subscribe::delete_webhook())
}
