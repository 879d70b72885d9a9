//! The result of a write, for a caller that may not read the resource: only the fields that the caller set.

use serde_json::Value;

use crate::auth::{self, Arguments, Call, OperationSpec, Requirement, ToolNames};
use crate::primitives::error::Result;
use crate::primitives::limits::RESOURCE_BYTES;

/// Result fields that are shown even to a caller who may not read the resource.
pub(super) const ALWAYS_VISIBLE: [&str; 5] = ["id", "status", "conversationId", "createdAt", "updatedAt"];

/// What a caller needs in order to see a write's full result.
pub(super) struct ReadAccess {
    pub requirement: Requirement,
    /// The operation that reads the resource, with its tools. Policies must allow it.
    pub read_spec: OperationSpec,
    pub tools: ToolNames,
}

/// The arguments that the caller sent.
pub(super) struct PartialResult(Arguments);

impl ReadAccess {
    /// A write cannot be repeated if its result turns out to be large, so it first waits for room for the largest one.
    pub async fn reserve_reply(&self, call: &Call) -> Result<()> {
        match call.caller().is_some_and(|caller| caller.meets(self.requirement)) {
            true => call.memory().reserve_reply(RESOURCE_BYTES).await,
            false => Ok(()),
        }
    }

    /// Returns `None` if the caller may see the full result.
    pub async fn prepare(&self, call: &Call, arguments: Arguments) -> Result<Option<PartialResult>> {
        let spec = OperationSpec { requirement: self.requirement, ..self.read_spec };
        let may_read = auth::would_allow(call, &spec, self.tools, &arguments).await?;
        Ok((!may_read).then_some(PartialResult(arguments)))
    }
}

impl PartialResult {
    pub fn of(self, mut output: Value) -> Value {
        // A blank argument may keep the stored value or take a default, and must not reveal either.
        let was_set = |name: &str, now: &Value| self.0.get(name).is_some_and(|sent| sent == now || !is_blank(sent));
        if let Some(fields) = output.as_object_mut() {
            fields.retain(|name, value| ALWAYS_VISIBLE.contains(&name.as_str()) || was_set(name, value));
        }
        output
    }
}

fn is_blank(value: &Value) -> bool {
    match value {
        Value::Null => true,
        Value::String(text) => text.trim().is_empty(),
        // Validation reads a list of one string as that string.
        Value::Array(items) => matches!(&items[..], [only] if is_blank(only)),
        _ => false,
    }
}
