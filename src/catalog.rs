//! Every operation, and the two tool registries that are built from them.

use std::sync::LazyLock;

use crate::auth::{AccountHandle, AgentHandle, Effect};
use crate::operation::{Declaration, Operations, Registry};
use crate::{account, activity, agents, conversations, integrations, keys, organizations, people, runs};

static RESOURCES: LazyLock<Vec<Operations>> = LazyLock::new(|| {
    vec![
        agents::operations(),
        conversations::operations(),
        activity::operations(),
        runs::operations(|| AGENT_TOOLS.tools()),
        integrations::operations(),
        keys::operations(),
        account::operations(),
        people::operations(),
        organizations::operations(),
    ]
});

/// The tools of `/v1/agents/{agentId}/mcp`.
pub static AGENT_TOOLS: LazyLock<Registry<AgentHandle>> = LazyLock::new(|| {
    let mut registry = Registry::<AgentHandle>::default();
    let operations = RESOURCES.iter().flat_map(|resource| &resource.agent);
    let (reading, changing): (Vec<_>, Vec<_>) =
        operations.partition(|operation| operation.declaration.rule.effect == Effect::Read);
    reading.into_iter().chain(changing).for_each(|operation| registry.add(operation));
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
    declarations().find(|declaration| declaration.rule.action == action)
}
