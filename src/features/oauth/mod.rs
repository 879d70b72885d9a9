//! OAuth for clients that cannot send a header. A grant is a key; nothing else is stored.

mod client;
mod grant;
mod issuer;
mod redeem;
mod request;

pub use client::{Client, Metadata, fingerprint, is_document_address};
pub use issuer::Issuer;
pub use redeem::{END_GRANT, REDEEM_TOKEN};
pub use request::{AuthorizationRequest, Fault};

use crate::operation::Operations;

pub fn operations() -> Operations {
    Operations::default()
        .account(grant::create_grant())
        .account(grant::find_earlier_grant())
        .own_key(redeem::redeem_token())
        .own_key(redeem::end_grant())
}
