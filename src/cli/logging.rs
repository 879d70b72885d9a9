//! Sets up logging to stderr.

use std::io::IsTerminal;

use anyhow::{Context, bail};
use tracing::{Level, Metadata};
use tracing_subscriber::filter::{Targets, filter_fn};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;
use tracing_subscriber::{Layer, fmt};

use super::options::Options;
use super::setting::given;

pub fn start(options: &Options, is_server: bool) -> anyhow::Result<()> {
    let configured = given(&options.log).or_else(|| given(&std::env::var("RUST_LOG").ok()));
    let levels: Targets = configured
        .as_deref()
        .unwrap_or(if is_server { "info" } else { "error" })
        .parse()
        .context("KEYWARD_LOG is not a level such as `debug`")?;
    let layer = fmt::layer().with_writer(std::io::stderr);
    let layer = match given(&options.log_format).map(|format| format.to_lowercase()).as_deref() {
        None | Some("text") => layer.with_ansi(std::io::stderr().is_terminal()).with_target(false).boxed(),
        Some("json") => layer.json().with_span_list(false).boxed(),
        Some(other) => bail!("KEYWARD_LOG_FORMAT is `{other}`, and must be text or json"),
    };
    Ok(tracing_subscriber::registry().with(layer).with(levels).with(filter_fn(may_be_logged)).try_init()?)
}

/// Libraries may log only errors. At lower levels they log whole requests and replies, which can contain secrets.
fn may_be_logged(metadata: &Metadata<'_>) -> bool {
    let target = metadata.target();
    // rmcp's errors are dropped too: they report disconnected clients, not server faults.
    target.starts_with("keyward") || (*metadata.level() == Level::ERROR && !target.starts_with("rmcp"))
}
