//! Operations that any key can run on itself. They need no scope.

mod manage;

use crate::operation::operations;

operations![manage::GET_CURRENT_KEY, manage::REVOKE_CURRENT_KEY];
