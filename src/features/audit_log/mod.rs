//! Reading the audit trail.

mod list;

pub use list::{AuditRow, SELECT};

use crate::operation::Operations;

pub fn operations() -> Operations {
    Operations::default().account(list::list_audit()).account(list::export_audit())
}
