//! The tools of MCP servers that an admin has given to an agent.

mod give;
mod read;
mod tool;
mod verify;

pub use tool::{ApprovalMode, GivenTool, ToolStatus, all, find};
pub use verify::verify;

use crate::operation::operations;

operations![read::LIST_AGENT_TOOLS, give::SET_AGENT_TOOLS, give::GIVE_AGENT_TOOL];
