//! What any key may do with itself, with no scope.

mod manage;

use crate::operation::operations;

operations![manage::GET_CURRENT_KEY, manage::REVOKE_CURRENT_KEY];
