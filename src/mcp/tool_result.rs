use std::fmt::Display;

use rmcp::model::{CallToolResult, ContentBlock};
use serde_json::Value;

use crate::primitives::json;

/// An operation's output as a tool's result. Older clients read only the text.
///
/// `CallToolResult::structured` gives the same result, but does not size the text's buffer first.
pub fn of_output(output: Value) -> CallToolResult {
    let mut result = CallToolResult::success(vec![ContentBlock::text(json::to_text(&output))]);
    result.structured_content = Some(output);
    result
}

/// An error as a tool's result, which the model reads.
pub fn of_error(code: impl Display, message: &str) -> CallToolResult {
    CallToolResult::error(vec![ContentBlock::text(format!("{code}: {message}"))])
}
