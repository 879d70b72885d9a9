//! Every operation, and the two tool registries that are built from them.

use std::sync::LazyLock;

use crate::auth::{AccountHandle, AgentHandle};
use crate::features::{
    account, activity, agents, audit_log, contacts, conversations, current_key, domains, inbound, inboxes,
    integrations, issuers, keys, messages, oauth, organizations, people, policies, runs, signups, webhooks, workspaces,
};
use crate::operation::{Declaration, Operations, Registry};
use crate::primitives::error::{Error, Result};

static RESOURCES: LazyLock<Vec<Operations>> = LazyLock::new(|| {
    vec![
        agents::operations(),
        conversations::operations(),
        activity::operations(),
        runs::operations(|| AGENT_TOOLS.tools()),
        messages::operations(),
        contacts::operations(),
        inboxes::operations(),
        inbound::operations(),
        webhooks::operations(),
        domains::operations(),
        integrations::operations(),
        keys::operations(),
        current_key::operations(),
        oauth::operations(),
        account::operations(),
        people::operations(),
        organizations::operations(),
        workspaces::operations(),
        issuers::operations(),
        policies::operations(find),
        audit_log::operations(),
        signups::operations(),
    ]
});

/// The tools of `/v1/agents/{agentId}/mcp`.
pub static AGENT_TOOLS: LazyLock<Registry<AgentHandle>> = LazyLock::new(|| {
    let mut registry = Registry::<AgentHandle>::default();
    let mut operations: Vec<_> = RESOURCES.iter().flat_map(|resource| &resource.agent).collect();
    // In the order of their scopes.
    operations.sort_by_key(|operation| operation.declaration.spec.requirement);
    operations.into_iter().for_each(|operation| registry.add(operation));
    registry
});

/// The tools of `/v1/mcp`.
pub static ACCOUNT_TOOLS: LazyLock<Registry<AccountHandle>> = LazyLock::new(|| {
    let mut registry = Registry::<AccountHandle>::default();
    for resource in RESOURCES.iter() {
        resource.account.iter().for_each(|operation| registry.add(operation));
        resource.agent.iter().for_each(|operation| registry.add(operation));
    }
    registry
});

pub fn declarations() -> impl Iterator<Item = &'static Declaration> {
    RESOURCES.iter().flat_map(Operations::declarations)
}

pub fn find(action: &str) -> Option<&'static Declaration> {
    declarations().find(|declaration| declaration.spec.action == action)
}

/// As [`find`], for an action that the source code names.
pub fn named(action: &str) -> Result<&'static Declaration> {
    find(action).ok_or_else(|| Error::internal(format!("no operation is named {action}")))
}
