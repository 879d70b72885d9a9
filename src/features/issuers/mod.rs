//! OIDC issuers, whose tokens let CI and cluster jobs in without a stored key.

mod manage;
mod rules;

use crate::operation::Operations;

pub fn operations() -> Operations {
    Operations::default()
        .account(manage::list_issuers())
        .account(manage::get_issuer())
        .account(manage::create_issuer())
        .account(manage::update_issuer())
        .account(manage::delete_issuer())
}
