//! Keyward: a self-hosted MCP server that hands out one AI agent, or one slice of an account, per key.
//!
//! The product is the `keyward` binary and its HTTP interfaces. This library exports only [`main`].

mod account;
mod activity;
mod actor;
mod agents;
mod audit;
mod auth;
mod catalog;
mod cli;
mod clients;
mod conversations;
mod credits;
mod error;
mod http;
mod id;
mod idempotency;
mod in_flight;
mod integrations;
mod keys;
mod limits;
mod mcp;
mod network;
mod notify;
mod operation;
mod organizations;
mod page;
mod people;
mod providers;
mod rest;
mod runs;
mod server;
mod services;
mod settings;
mod store;
mod tenant;
mod text;
mod time;
mod vault;
mod word;

pub use cli::main;

/// Not part of the interface. A `compile_fail` test can only name what is public.
#[doc(hidden)]
pub mod registry_types {
    pub use crate::auth::{AccountHandle, AgentHandle};
    pub use crate::operation::{Operation, Registry};
}
