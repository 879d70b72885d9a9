//! Set-up instructions for each supported MCP client.

use serde::Serialize;
use serde_json::{Value, json};

use crate::auth::McpPath;
use crate::primitives::id::AgentId;
use crate::services::settings::Settings;

const UNATTENDED_CLAUDE_CODE: &str = "Claude Code asks before each call that sends, spends or overwrites, so `claude -p` \
    refuses those. An unattended job needs a key with `confirmation: none`: `keyward keys create --confirmation none`.";

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Client {
    #[value(alias = "claude")]
    ClaudeCode,
    Cursor,
    #[value(name = "vscode", alias = "vs-code")]
    VsCode,
    ClaudeDesktop,
    Codex,
    #[value(alias = "gemini")]
    GeminiCli,
    Inspector,
}

impl Client {
    pub fn name(self) -> &'static str {
        match self {
            Self::ClaudeCode => "Claude Code",
            Self::Cursor => "Cursor",
            Self::VsCode => "VS Code",
            Self::ClaudeDesktop => "Claude Desktop",
            Self::Codex => "Codex",
            Self::GeminiCli => "Gemini CLI",
            Self::Inspector => "MCP Inspector",
        }
    }
}

/// An MCP endpoint and the key to use with it.
pub struct Connection {
    name: &'static str,
    url: String,
    key: String,
}

#[derive(Serialize)]
pub struct Setup {
    /// What to do with the snippet.
    pub instructions: &'static str,
    pub snippet: String,
    /// Advice that the command line prints after the snippet.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub note: Option<&'static str>,
}

impl Connection {
    pub fn new(settings: &Settings, agent_id: Option<AgentId>, key: &str) -> Self {
        let name = if agent_id.is_some() { "keyward-agent" } else { "keyward" };
        Self { name, url: settings.link(&McpPath(agent_id).to_string()), key: key.trim().to_owned() }
    }

    pub fn setup(&self, client: Client) -> Setup {
        const RUN: &str = "Run this in a terminal:";
        let Self { name, url, .. } = self;
        let bearer = format!("Bearer {}", self.key);
        let (shell_url, header) = (shell_quote(url), shell_quote(&format!("Authorization: {bearer}")));
        let pretty = |config: Value| format!("{config:#}");
        let (instructions, snippet) = match client {
            Client::ClaudeCode => {
                (RUN, format!("claude mcp add --transport http {name} {shell_url} --header {header}"))
            }
            Client::GeminiCli => {
                (RUN, format!("gemini mcp add --scope user --transport http {name} {shell_url} --header {header}"))
            }
            Client::Inspector => (
                RUN,
                format!(
                    "npx @modelcontextprotocol/inspector --cli {shell_url} --transport http --header {header} --method tools/list"
                ),
            ),
            Client::Cursor => (
                "Add this to ~/.cursor/mcp.json:",
                pretty(json!({ "mcpServers": { *name: { "url": url, "headers": { "Authorization": bearer } } } })),
            ),
            Client::VsCode => (
                "Run \"MCP: Open User Configuration\" and add this:",
                pretty(
                    json!({ "servers": { *name: { "type": "http", "url": url, "headers": { "Authorization": bearer } } } }),
                ),
            ),
            Client::Codex => (
                "Add this to ~/.codex/config.toml:",
                format!(
                    "[mcp_servers.{name}]\nurl = {}\nhttp_headers = {{ Authorization = {} }}",
                    json!(url),
                    json!(bearer)
                ),
            ),
            Client::ClaudeDesktop => {
                // Claude Desktop's config accepts only local commands, hence mcp-remote. On Windows it splits arguments
                // at spaces, so the header's value goes in an environment variable.
                let mut args = vec!["-y", "mcp-remote", url, "--header", "Authorization:${AUTHORIZATION}"];
                args.extend(url.starts_with("http:").then_some("--allow-http"));
                let server = json!({ "command": "npx", "args": args, "env": { "AUTHORIZATION": bearer } });
                (
                    "Add this to claude_desktop_config.json (Settings, Developer, Edit Config):",
                    pretty(json!({ "mcpServers": { *name: server } })),
                )
            }
        };
        Setup { instructions, snippet, note: (client == Client::ClaudeCode).then_some(UNATTENDED_CLAUDE_CODE) }
    }
}

/// Quotes `text` as one shell argument. Prefers double quotes, because they work in every shell, including on Windows.
pub fn shell_quote(text: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-./:".contains(c);
    if text.chars().all(is_plain) {
        text.to_owned()
    } else if !text.contains(['"', '$', '`', '\\', '!']) {
        format!("\"{text}\"")
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}
