//! Sending domains, and the DKIM keys that sign their mail.

mod domain;
mod manage;
mod verify;

pub use domain::signing_key;

use crate::auth::{Requirement, Scope};
use crate::operation::Operations;

const MAY_READ: Requirement = Requirement::Scope(Scope::ReadDomains);
const MAY_WRITE: Requirement = Requirement::Scope(Scope::WriteDomains);

pub fn operations() -> Operations {
    Operations::default()
        .account(manage::list_domains())
        .account(manage::get_domain())
        .account(manage::add_domain())
        .account(verify::verify_domain())
        .account(manage::delete_domain())
}
