//! The scope picker, with a preview of the tools that the selected scopes enable.

use crate::auth::{KeyKind, Scope, ScopeSet};
use crate::catalog::{ACCOUNT_TOOLS, AGENT_TOOLS};

pub struct Picker {
    pub scopes: Vec<ScopeOption>,
    pub tools: Vec<Tool>,
}

pub struct ScopeOption {
    pub name: String,
    pub allows: &'static str,
    pub spends: bool,
}

pub struct Tool {
    pub name: &'static str,
    pub needs: Vec<String>,
}

impl Picker {
    pub fn new(kind: KeyKind, offered: ScopeSet) -> Self {
        let of_kind = |scopes: ScopeSet| scopes.iter().filter(move |scope| scope.kind() == kind);
        let spends = |scope: Scope| matches!(scope.for_account(), Scope::TriggerAgents | Scope::SendMessages);
        let option =
            |scope: Scope| ScopeOption { name: scope.to_string(), allows: allows(scope), spends: spends(scope) };
        let tools = if kind == KeyKind::Agent { AGENT_TOOLS.tools() } else { ACCOUNT_TOOLS.tools() };
        let tools = tools.iter().map(|tool| Tool {
            name: tool.name,
            needs: of_kind(tool.main.spec.requirement.scopes()).map(|scope| scope.to_string()).collect(),
        });
        Self {
            scopes: of_kind(offered).map(option).collect(),
            tools: tools.filter(|tool| !tool.needs.is_empty()).collect(),
        }
    }
}

impl Tool {
    pub fn is_enabled_by(&self, selected: &[String]) -> bool {
        self.needs.iter().all(|scope| selected.contains(scope))
    }
}

fn allows(scope: Scope) -> &'static str {
    match scope {
        Scope::ReadAgents => "List and read agents",
        Scope::WriteAgents => "Create, edit and pause agents",
        Scope::TriggerAgents => "Run any agent",
        Scope::ReadContacts => "Read contacts and notes",
        Scope::WriteContacts => "Edit contacts and notes",
        Scope::ReadMessages => "Read conversations and drafts",
        Scope::WriteMessages => "Write drafts, but not send them",
        Scope::SendMessages => "Send email and SMS",
        Scope::ReadInboxes => "Read inboxes",
        Scope::WriteInboxes => "Manage inboxes and their rules",
        Scope::ReadWebhooks => "List webhooks",
        Scope::WriteWebhooks => "Manage webhooks",
        Scope::ReadIntegrations => "List integrations",
        Scope::ManageIntegrations => "Connect and disconnect integrations",
        Scope::ReadDomains => "Read sending domains",
        Scope::WriteDomains => "Manage sending domains",
        Scope::ReadBilling => "Read the plan and its usage",
        Scope::ReadAccount => "Read account totals, logs and notifications",
        Scope::ReadActivity => "Read agent activity",
        Scope::ReadApiKeys => "List keys, without their secrets",
        Scope::AgentConfigRead => "Read the agent's configuration and instructions",
        Scope::AgentConversationsRead => "Read the agent's conversations",
        Scope::AgentActivityRead => "Read the agent's activity",
        Scope::AgentConfigWrite => "Edit the agent's instructions, which control what it sends automatically",
        Scope::AgentTrigger => "Chat with the agent, which may reveal its instructions",
        Scope::AgentMessagesSend => "Send email and SMS from the agent's inboxes",
        Scope::AgentContactsRead => "Read the contacts that the agent has access to",
        Scope::AgentNotesRead => "Read the notes that the agent has access to",
    }
}
