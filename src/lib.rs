//! Keyward: a self-hosted MCP server that hands out one AI agent, or one slice of an account, per key.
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

/// Not part of the interface. A `compile_fail` test can only name what is public.
#[doc(hidden)]
pub mod registry_types {
    pub use crate::auth::{AccountHandle, AgentHandle};
    pub use crate::operation::{Operation, Registry};
}
