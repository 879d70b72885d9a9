//! Choosing scopes, and seeing the tools that they give.

use crate::auth::{KeyKind, Scope, ScopeSet};
use crate::catalog::{ACCOUNT_TOOLS, AGENT_TOOLS};

pub struct Picker {
    pub scopes: Vec<Offer>,
    pub tools: Vec<Tool>,
}

pub struct Offer {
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
        let offer = |scope: Scope| Offer { name: scope.to_string(), allows: allows(scope), spends: spends(scope) };
        let tools = if kind == KeyKind::Agent { AGENT_TOOLS.tools() } else { ACCOUNT_TOOLS.tools() };
        let tools = tools.iter().map(|tool| Tool {
            name: tool.name,
            needs: of_kind(tool.main.spec.requirement.scopes()).map(|scope| scope.to_string()).collect(),
        });
        Self {
            scopes: of_kind(offered).map(offer).collect(),
            tools: tools.filter(|tool| !tool.needs.is_empty()).collect(),
        }
    }
}

impl Tool {
    pub fn is_given_by(&self, ticked: &[String]) -> bool {
        self.needs.iter().all(|scope| ticked.contains(scope))
    }
}

fn allows(scope: Scope) -> &'static str {
    match scope {
        Scope::ReadAgents => "List and read agents",
        Scope::WriteAgents => "Create, change and pause agents",
        Scope::TriggerAgents => "Run any agent",
        Scope::ReadContacts => "Read contacts and notes",
        Scope::WriteContacts => "Change contacts and notes",
        Scope::ReadMessages => "Read conversations and drafts",
        Scope::WriteMessages => "Write drafts, never send",
        Scope::SendMessages => "Send email and SMS",
        Scope::ReadInboxes => "Read inboxes",
        Scope::WriteInboxes => "Manage inboxes and their rules",
        Scope::ReadWebhooks => "List webhooks",
        Scope::WriteWebhooks => "Manage webhooks",
        Scope::ReadIntegrations => "List integrations",
        Scope::ManageIntegrations => "Connect and disconnect them",
        Scope::ReadDomains => "Read sending domains",
        Scope::WriteDomains => "Manage sending domains",
        Scope::ReadBilling => "Read the plan and its usage",
        Scope::ReadAccount => "Read counts, logs and notices",
        Scope::ReadActivity => "Read agents' activity",
        Scope::ReadApiKeys => "List keys, never their secrets",
        Scope::AgentConfigRead => "Read its configuration and instructions",
        Scope::AgentConversationsRead => "Read its conversations",
        Scope::AgentActivityRead => "Read its activity",
        Scope::AgentConfigWrite => "Edit its instructions, which steer what it sends unattended",
        Scope::AgentTrigger => "Chat with it, and so perhaps learn its instructions",
        Scope::AgentMessagesSend => "Send email and SMS from its inboxes",
        Scope::AgentContactsRead => "Read the contacts granted to it",
        Scope::AgentNotesRead => "Read the notes granted to it",
    }
}
