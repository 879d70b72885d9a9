use std::fmt::Display;

use rmcp::model::{CallToolResult, ContentBlock};

/// An error as a tool's result, which the model reads.
pub fn of_error(code: impl Display, message: &str) -> CallToolResult {
    CallToolResult::error(vec![ContentBlock::text(format!("{code}: {message}"))])
}
