//! An agent key reaches its own agent's paths and nothing else.
//!
//! This is decided from the path alone, before routing, so it holds for routes that do not exist yet.

use crate::error::{Code, Result};
use crate::id::AgentId;

pub fn check(own: AgentId, path: &str) -> Result<()> {
    let is_own = path.strip_prefix("/v1/agents/").is_some_and(|rest| {
        let mut segments = rest.split('/');
        // Nothing here resolves dots or escapes, but a proxy on the way might.
        let is_plain = |segment: &str| !matches!(segment, "" | "." | "..") && !segment.contains(['%', '\\', ';']);
        segments.next().is_some_and(|id| id.parse() == Ok(own))
            && segments.all(|segment| is_plain(segment) && segment != "api-keys")
    });
    match is_own {
        true => Ok(()),
        false => Err(Code::Forbidden.because(format!("This agent key reaches only /v1/agents/{own} and below, less its keys. Its MCP endpoint is /v1/agents/{own}/mcp."))),
    }
}
