//! The client for other MCP servers, over streamable HTTP.

mod clients;
mod connection;
mod http;
mod messages;
mod server;
mod tool;

pub use clients::McpClients;
pub use server::{CallContext, McpServer, check_mcp_headers, has_secret_placeholder};
pub use tool::{AgentTool, ListedTool, ToolDefinition};
