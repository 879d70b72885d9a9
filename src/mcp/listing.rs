//! Builds a tool's entry in `tools/list`.

use rmcp::model::{self, MetaObject, ToolAnnotations};

use crate::auth::{Confirmation, Effect};
use crate::operation::Tool;

/// Makes Claude Code ask its user on every call, even where the tool is otherwise allowed.
const ASK_THE_USER: &str = "anthropic/requiresUserInteraction";

pub fn listed(tool: &Tool, confirmation: Confirmation) -> model::Tool {
    let (spec, (input, output)) = (tool.main.spec, tool.schemas());
    let annotations = ToolAnnotations::new()
        .read_only(spec.effect == Effect::Read)
        .destructive(spec.effect == Effect::Destructive)
        .idempotent(tool.main.is_idempotent)
        .open_world(tool.main.is_open_world);
    let mut listed = model::Tool::new(tool.name, spec.description, input.clone());
    listed.title = Some(spec.title.to_owned());
    listed.output_schema = Some(output.clone());
    listed.annotations = Some(annotations);
    if spec.effect == Effect::Destructive && confirmation == Confirmation::Client {
        listed.meta = Some(MetaObject([(ASK_THE_USER.to_owned(), true.into())].into_iter().collect()));
    }
    listed
}
