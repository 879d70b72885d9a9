//! The path of an MCP endpoint. An OAuth grant is valid for exactly one such path.

use std::fmt;

use super::scope::KeyKind;
use crate::primitives::id::AgentId;

/// An agent's endpoint, or the account endpoint if the id is `None`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct McpPath(pub Option<AgentId>);

impl McpPath {
    pub fn parse(path: &str) -> Option<Self> {
        match path.strip_prefix("/v1")?.strip_suffix("/mcp")? {
            "" => Some(Self(None)),
            middle => middle.strip_prefix("/agents/")?.parse().ok().map(Some).map(Self),
        }
    }

    pub fn kind(self) -> KeyKind {
        KeyKind::of(self.0)
    }
}

impl fmt::Display for McpPath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Some(id) => write!(f, "/v1/agents/{id}/mcp"),
            None => f.write_str("/v1/mcp"),
        }
    }
}
