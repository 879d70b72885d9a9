//! Every operation by name, for code that calls one directly: the console, the CLI and the compatibility routes.

pub use crate::features::account::operations::*;
pub use crate::features::activity::operations::*;
pub use crate::features::agent_tools::operations::*;
pub use crate::features::agents::operations::*;
pub use crate::features::approvals::operations::*;
pub use crate::features::audit_log::operations::*;
pub use crate::features::contacts::operations::*;
pub use crate::features::conversations::operations::*;
pub use crate::features::current_key::operations::*;
pub use crate::features::domains::operations::*;
pub use crate::features::inbound::operations::*;
pub use crate::features::inboxes::operations::*;
pub use crate::features::integrations::operations::*;
pub use crate::features::issuers::operations::*;
pub use crate::features::keys::operations::*;
pub use crate::features::mcp_agents::CONNECT_MCP_AGENT;
pub use crate::features::messages::operations::*;
pub use crate::features::oauth::operations::*;
pub use crate::features::organizations::operations::*;
pub use crate::features::people::operations::*;
pub use crate::features::policies::operations::*;
pub use crate::features::runs::operations::*;
pub use crate::features::signups::operations::*;
pub use crate::features::webhooks::operations::*;
pub use crate::features::workspaces::operations::*;
