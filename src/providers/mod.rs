//! Everything outside that Keyward calls, and the guard that all of it goes through.

mod address;
mod anthropic;
mod dialogue;
mod failure;
mod http_agent;
mod openai;
mod outbound;
mod provider;
mod rejection;
mod signature;

pub use dialogue::{Brief, Speaker, Step, ToolCall, ToolResult, ToolSpec, Turn};
pub use outbound::{Outbound, parse_http_url};
pub use provider::{Provider, ProviderKind};
pub use signature::{check_signing_secret, generate_signing_secret};
