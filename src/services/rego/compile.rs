//! Compiles and evaluates one policy, in Rego v0 or v1 syntax, with or without a `package` line.

use regorus::{Engine, Value};

use super::{Source, Verdict};
use crate::primitives::text::shortened;

const FILE: &str = "policy.rego";
const MAX_MESSAGE_BYTES: usize = 500;
const MAX_MESSAGES: usize = 10;

pub struct Policy {
    name: String,
    compiled: Compiled,
    /// The number of lines prepended to the source. Subtracted from the line numbers in errors.
    added_lines: usize,
}

struct Compiled {
    /// Never evaluated, so that it can replace an engine that a failure has left in the middle of a rule.
    unused: Engine,
    engine: Engine,
    rule: String,
}

impl Compiled {
    fn evaluate(&mut self, input: Value) -> anyhow::Result<Value> {
        self.engine.set_input(input);
        self.engine.eval_rule(self.rule.clone()).inspect_err(|_| self.engine = self.unused.clone())
    }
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

    pub fn denials(&mut self, input: Value) -> Verdict {
        let failed = |error: anyhow::Error| {
            format!("Policy \"{}\" failed: {}", self.name, in_one_line(&error.to_string(), self.added_lines))
        };
        let deny = self.compiled.evaluate(input).map_err(failed)?;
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

fn compile_as(text: &str, is_v0: bool) -> Result<Compiled, String> {
    let mut engine = Engine::new();
    engine.set_rego_v0(is_v0);
    let package = engine.add_policy(FILE.to_owned(), text.to_owned()).map_err(|error| error.to_string())?;
    if !engine.has_declared_rule_rooted_at(FILE, "deny").unwrap_or(true) {
        return Err("it has no `deny` rule, and policies can only deny".to_owned());
    }
    super::functions::check_known(&mut engine)?;
    let rule = format!("{package}.deny");
    engine.compile_with_entrypoint(&rule.as_str().into()).map_err(|error| error.to_string())?;
    Ok(Compiled { unused: engine.clone(), engine, rule })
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_input_or_failure_affects_the_next_verdict() {
        let source = r#"
            level := 1 if input.low
            level := 2 if input.high
            as_high := result if result := level with input as {"high": true}
            deny contains "high" if level == as_high"#;
        let mut policy = Policy::compile(&Source { name: "levels".into(), source: source.into() }).unwrap();
        let cases = [
            (r#"{"high": true}"#, Some(1)),
            (r#"{"low": true}"#, Some(0)),
            (r#"{"low": true, "high": true}"#, None),
            ("{}", Some(0)),
        ];
        for (input, expected) in cases.iter().flat_map(|first| cases.iter().flat_map(move |second| [first, second])) {
            let verdict = policy.denials(Value::from_json_str(input).unwrap());
            assert_eq!(verdict.as_ref().ok().map(Vec::len), *expected, "{input}: {verdict:?}");
        }
    }
}
