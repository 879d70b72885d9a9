//! An agent key reaches its own agent's paths, those about the key itself, and nothing else.
//! An OAuth grant reaches its one MCP endpoint.
//!
//! This is decided from the path alone, before routing, so it holds for routes that do not exist yet.

use std::sync::LazyLock;

use crate::auth::{Caller, McpPath, Requirement};
use crate::primitives::error::{ErrorCode, Result};
use crate::rest;

static ABOUT_THE_KEY: LazyLock<Vec<&str>> = LazyLock::new(|| rest::paths_needing(Requirement::AnyKey));

pub fn check(caller: &Caller, path: &str) -> Result<()> {
    let endpoint = McpPath(caller.agent_id());
    if caller.is_oauth_grant() && McpPath::parse(path) != Some(endpoint) {
        return Err(ErrorCode::Unauthorized.with_message(format!("This token is good only for {endpoint}.")));
    }
    let Some(own) = caller.agent_id().filter(|_| !ABOUT_THE_KEY.contains(&path)) else { return Ok(()) };
    if caller.is_unclaimed() {
        return Err(ErrorCode::Forbidden.with_message(
            "This key does nothing until an admin vouches for it. Send their code to POST /api/v1/agent-signup/verify.",
        ));
    }
    let is_own = path.strip_prefix("/v1/agents/").is_some_and(|rest| {
        let mut segments = rest.split('/');
        // Nothing here resolves dots or escapes, but a proxy on the way might.
        let is_plain = |segment: &str| !matches!(segment, "" | "." | "..") && !segment.contains(['%', '\\', ';']);
        segments.next().is_some_and(|id| id.parse() == Ok(own))
            && segments.all(|segment| is_plain(segment) && segment != "api-keys")
    });
    match is_own {
        true => Ok(()),
        false => Err(ErrorCode::Forbidden.with_message(format!(
            "This agent key reaches only /v1/agents/{own} and below, less its keys. Its MCP endpoint is {endpoint}."
        ))),
    }
}
