//! Keyward: a self-hosted MCP server that hands out one AI agent, or one slice of an account, per key.
//!
//! The product is the `keyward` binary and its HTTP interfaces. This library exports only [`main`].

mod account;
mod activity;
mod actor;
mod address;
mod agents;
mod audit;
mod audit_log;
mod auth;
mod catalog;
mod cli;
mod clients;
mod console;
mod contacts;
mod conversations;
mod credits;
mod domains;
mod error;
mod events;
mod http;
mod id;
mod idempotency;
mod in_flight;
mod inbound;
mod inboxes;
mod integrations;
mod issuers;
mod jobs;
mod keys;
mod limits;
mod mcp;
mod messages;
mod metrics;
mod network;
mod notify;
mod oauth;
mod operation;
mod organizations;
mod own_key;
mod page;
mod people;
mod policies;
mod providers;
mod rego;
mod rest;
mod runs;
mod search;
#[cfg(test)]
mod seeded;
mod server;
mod services;
mod settings;
mod signups;
mod store;
mod tenant;
mod text;
mod time;
mod vault;
mod webhooks;
mod word;
mod worker;
mod workspaces;

pub use cli::main;

/// Not part of the interface. A `compile_fail` test can only name what is public.
#[doc(hidden)]
pub mod registry_types {
    pub use crate::auth::{AccountHandle, AgentHandle};
    pub use crate::operation::{Operation, Registry};
}
