use std::fmt::Display;

use rmcp::model::{CallToolResult, ContentBlock, MetaObject};
use serde_json::{Value, json};

use crate::primitives::error::Error;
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

/// Like [`of_error`]. An approval's id and address are also in `_meta`, for programs. They are not structured content,
/// which clients check against the tool's output schema.
pub fn of_refusal(error: &Error) -> CallToolResult {
    let mut result = of_error(error.code, &error.message);
    result.meta = error
        .approval
        .as_ref()
        .map(|link| MetaObject([("keyward/approval".to_owned(), json!(link))].into_iter().collect()));
    result
}
