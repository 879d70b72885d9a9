//! Sending domains, and the DKIM keys that sign their mail.

mod domain;
mod manage;
mod verify;

pub use domain::signing_key;

use crate::auth::{Requirement, Scope};
use crate::operation::operations;

const MAY_READ: Requirement = Requirement::Scope(Scope::ReadDomains);
const MAY_WRITE: Requirement = Requirement::Scope(Scope::WriteDomains);

operations![manage::LIST_DOMAINS, manage::GET_DOMAIN, manage::ADD_DOMAIN, verify::VERIFY_DOMAIN, manage::DELETE_DOMAIN,];
