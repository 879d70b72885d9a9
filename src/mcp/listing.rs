//! A tool as `tools/list` shows it.

use rmcp::model::{self, MetaObject, ToolAnnotations};

use crate::auth::{Confirmation, Effect};
use crate::operation::Tool;

/// Makes Claude Code ask its user on every call, even where the tool is otherwise allowed.
const ASK_THE_USER: &str = "anthropic/requiresUserInteraction";

pub fn listed(tool: &Tool, confirmation: Confirmation) -> model::Tool {
    let (rule, (input, output)) = (tool.main.rule, tool.schemas());
    let annotations = ToolAnnotations::new()
        .read_only(rule.effect == Effect::Read)
        .destructive(rule.effect == Effect::Destructive)
        .idempotent(tool.main.is_idempotent)
        .open_world(tool.main.reaches_outside);
    let mut listed = model::Tool::new(tool.name, rule.description, input.clone());
    listed.title = Some(rule.title.to_owned());
    listed.output_schema = Some(output.clone());
    listed.annotations = Some(annotations);
    if rule.effect == Effect::Destructive && confirmation == Confirmation::Client {
        listed.meta = Some(MetaObject([(ASK_THE_USER.to_owned(), true.into())].into_iter().collect()));
    }
    listed
}
