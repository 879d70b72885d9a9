//! All operations, with their types and queries. Each folder covers one resource.

pub mod account;
pub mod activity;
pub mod agent_tools;
pub mod agents;
pub mod approvals;
pub mod audit_log;
pub mod contacts;
pub mod conversations;
pub mod current_key;
pub mod domains;
pub mod inbound;
pub mod inboxes;
pub mod integrations;
pub mod issuers;
pub mod keys;
pub mod mcp_agents;
pub mod messages;
pub mod oauth;
pub mod organizations;
pub mod people;
pub mod policies;
pub mod runs;
pub mod signups;
pub mod webhooks;
pub mod workspaces;
