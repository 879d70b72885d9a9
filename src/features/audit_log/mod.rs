//! Reading the audit log.

mod list;

pub use list::{AuditRow, SELECT};

use crate::operation::operations;

operations![list::LIST_AUDIT, list::EXPORT_AUDIT];
