//! Keyward: a self-hosted MCP server where each key gives access to one AI agent or to part of an account.
//!
//! The product is the `keyward` binary and its HTTP interfaces. This library exports only [`main`].

mod auth;
mod catalog;
mod cli;
mod client_setup;
mod console;
mod features;
mod http;
mod mcp;
mod operation;
mod primitives;
mod providers;
mod rest;
mod server;
mod services;
mod store;
mod worker;

pub use cli::main;

/// Not part of the public API. Exported only for the `Registry` doctests, which can name only public items.
#[doc(hidden)]
pub mod registry_types {
    pub use crate::auth::{AccountHandle, AgentHandle};
    pub use crate::operation::{Operation, Registry};
}
