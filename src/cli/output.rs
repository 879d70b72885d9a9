//! Prints data as JSON or as human-readable text.

use std::fmt::Display;
use std::io::{ErrorKind, Write};
use std::time::Duration;

use comfy_table::{Table, presets};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::Value;

use crate::client_setup::shell_quote;

/// Prints a line to stdout. A broken pipe, such as from `head`, is not an error.
pub fn print(text: impl Display) -> anyhow::Result<()> {
    match writeln!(std::io::stdout(), "{text}") {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

pub fn print_json(value: &Value) -> anyhow::Result<()> {
    print(format_args!("{value:#}"))
}

/// Formats a value for a terminal. Control characters are escaped, so that a name cannot inject escape sequences.
pub fn plain(value: &Value) -> String {
    match value {
        Value::Null => "-".to_owned(),
        Value::Array(items) => items.iter().map(plain).collect::<Vec<_>>().join(", "),
        Value::String(text) => {
            text.chars().map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() }).collect()
        }
        other => other.to_string(),
    }
}

/// Prints a list as JSON in the format of a REST page, or as a table. Each column is a heading and a field name.
pub fn print_list(items: Vec<Value>, columns: &[(&str, &str)], as_json: bool) -> anyhow::Result<()> {
    if as_json {
        return print_json(&serde_json::json!({ "data": items }));
    }
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header(columns.iter().map(|(heading, _)| heading));
    table.add_rows(items.iter().map(|item| columns.iter().map(|(_, field)| plain(&item[field]))));
    for column in table.column_iter_mut() {
        column.set_padding((0, 2));
    }
    print(table.trim_fmt())
}

/// Returns the name that this program was started with, so that a suggested command works as printed.
pub fn program() -> String {
    shell_quote(&std::env::args_os().next().unwrap_or_else(|| "keyward".into()).to_string_lossy())
}

/// Shows a spinner and the elapsed time on a terminal while `work` runs.
pub async fn with_progress<T>(label: &'static str, work: impl Future<Output = T>) -> T {
    let spinner = ProgressBar::new_spinner().with_message(label).with_finish(ProgressFinish::AndClear);
    spinner.set_style(ProgressStyle::with_template("{spinner} {msg} ({elapsed})").unwrap_or_else(|_| spinner.style()));
    spinner.enable_steady_tick(Duration::from_millis(100));
    work.await
}
