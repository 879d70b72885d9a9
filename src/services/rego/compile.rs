//! Compiles and evaluates one policy, in Rego v0 or v1 syntax, with or without a `package` line.

use regorus::{CompiledPolicy, Engine, Value};

use super::{Source, Verdict};
use crate::primitives::text::shortened;

const FILE: &str = "policy.rego";
const MAX_MESSAGE_BYTES: usize = 500;
const MAX_MESSAGES: usize = 10;

pub struct Policy {
    name: String,
    compiled: CompiledPolicy,
    /// The number of lines prepended to the source. Subtracted from the line numbers in errors.
    added_lines: usize,
}

impl Policy {
    pub fn compile(Source { name, source }: &Source) -> Result<Self, String> {
        let source = source.trim_start_matches('\u{feff}');
        let first_word = source
            .lines()
            .map(str::trim)
            .find(|line| !line.is_empty() && !line.starts_with('#'))
            .and_then(|line| line.split_whitespace().next());
        let (text, added_lines) = if first_word == Some("package") {
            (source.to_owned(), 0)
        } else {
            (format!("package policy\n{source}"), 1)
        };
        let compiled = compile_as(&text, false).or_else(|as_v1| {
            // If both syntaxes fail, report the error of the one that parsed further, which the author probably meant.
            compile_as(&text, true).map_err(|as_v0| {
                if position_in(&as_v0) > position_in(&as_v1) || position_in(&as_v0).is_none() { as_v0 } else { as_v1 }
            })
        });
        Ok(Self {
            name: name.clone(),
            compiled: compiled.map_err(|error| in_one_line(&error, added_lines))?,
            added_lines,
        })
    }

    pub fn denials(&self, input: Value) -> Verdict {
        let failed = |error: anyhow::Error| {
            format!("Policy \"{}\" failed: {}", self.name, in_one_line(&error.to_string(), self.added_lines))
        };
        let deny = self.compiled.eval_with_input(input).map_err(failed)?;
        let reasons = match deny {
            Value::Undefined => Vec::new(),
            defined => match serde_json::to_value(&defined).map_err(|error| failed(error.into()))? {
                serde_json::Value::Bool(false) | serde_json::Value::Null => Vec::new(),
                serde_json::Value::Array(reasons) => reasons,
                // In v1, `deny[msg] if { ... }` produces an object whose keys are the messages.
                serde_json::Value::Object(reasons) => reasons.into_iter().map(|(reason, _)| reason.into()).collect(),
                single => vec![single],
            },
        };
        let message = |reason: &serde_json::Value| match reason.as_str().or(reason["msg"].as_str()) {
            Some(text) => shortened(text, MAX_MESSAGE_BYTES),
            None => format!("Policy \"{}\" denies this.", self.name),
        };
        Ok(reasons.iter().take(MAX_MESSAGES).map(message).collect())
    }
}

fn compile_as(text: &str, is_v0: bool) -> Result<CompiledPolicy, String> {
    let mut engine = Engine::new();
    engine.set_rego_v0(is_v0);
    let package = engine.add_policy(FILE.to_owned(), text.to_owned()).map_err(|error| error.to_string())?;
    if !engine.has_declared_rule_rooted_at(FILE, "deny").unwrap_or(true) {
        return Err("it has no `deny` rule, and policies can only deny".to_owned());
    }
    super::functions::check_known(&mut engine)?;
    engine.compile_with_entrypoint(&format!("{package}.deny").into()).map_err(|error| error.to_string())
}

fn position_in(error: &str) -> Option<(usize, usize)> {
    let mut numbers = error.split_once(&format!("{FILE}:"))?.1.split([':', '\n']).map(|number| number.trim().parse());
    Some((numbers.next()?.ok()?, numbers.next()?.ok()?))
}

/// Reduces a regorus error to its position and cause. Drops the quoted policy source, which callers should not see.
fn in_one_line(error: &str, added_lines: usize) -> String {
    let cause = shortened(
        error.rsplit("error: ").next().unwrap_or(error).lines().next().unwrap_or_default().trim(),
        MAX_MESSAGE_BYTES,
    );
    match position_in(error) {
        Some((line, column)) => format!("line {}, column {column}: {cause}", line.saturating_sub(added_lines).max(1)),
        None => cause,
    }
}
