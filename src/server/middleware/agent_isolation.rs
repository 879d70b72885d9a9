//! Restricts an agent key to its own agent's paths and the paths about the key itself.
//! Restricts an OAuth grant to the MCP endpoint that it was issued for.
//!
//! The check runs before routing and looks only at the path, so it also covers any route that is added later.

use std::sync::LazyLock;

use crate::auth::{Caller, McpPath, Requirement};
use crate::primitives::error::{ErrorCode, Result};
use crate::rest;
use crate::services::settings::Settings;

static ANY_KEY_PATHS: LazyLock<Vec<&str>> = LazyLock::new(|| rest::paths_needing(Requirement::AnyKey));

pub fn check(settings: &Settings, caller: &Caller, path: &str) -> Result<()> {
    let endpoint = McpPath(caller.agent_id());
    let endpoint_url = || settings.link(&endpoint.to_string());
    if caller.is_oauth_grant() && McpPath::parse(path) != Some(endpoint) {
        return Err(ErrorCode::Unauthorized.with_message(format!("This token is good only for {}.", endpoint_url())));
    }
    let Some(own) = caller.agent_id().filter(|_| !ANY_KEY_PATHS.contains(&path)) else { return Ok(()) };
    if caller.is_unclaimed() {
        return Err(ErrorCode::Forbidden.with_message(
            "This key does nothing until an admin approves it. Send their code to POST /api/v1/agent-signup/verify.",
        ));
    }
    let is_own_path = path.strip_prefix("/v1/agents/").is_some_and(|rest| {
        let mut segments = rest.split('/');
        // This server does not resolve dot segments or escapes, but a proxy might, so they are rejected.
        let is_plain = |segment: &str| !matches!(segment, "" | "." | "..") && !segment.contains(['%', '\\', ';']);
        segments.next().is_some_and(|id| id.parse() == Ok(own))
            && segments.all(|segment| is_plain(segment) && segment != "api-keys")
    });
    match is_own_path {
        true => Ok(()),
        false => Err(ErrorCode::Forbidden.with_message(format!(
            "This agent key reaches only /v1/agents/{own} and below, except its keys. Its MCP endpoint is {}.",
            endpoint_url()
        ))),
    }
}
