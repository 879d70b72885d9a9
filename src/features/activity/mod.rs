//! Each agent's timeline. It records what happened and who did it, and holds no message bodies.

mod entry;
mod list;
mod versions;

pub use entry::{ActivityType, Details, record};
pub use versions::{config_before, record_change};

use crate::operation::operations;

operations![list::LIST_ACTIVITY, list::GET_AGENT_ACTIVITY];
