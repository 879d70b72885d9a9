//! The input document that a Rego policy receives for a call.
//!
//! A field that does not apply is null rather than absent, so that `!=` is true for it and the policy fails closed.

use std::collections::BTreeMap;
use std::net::IpAddr;

use serde::{Serialize, Serializer};
use serde_json::Value;

use super::caller::Caller;
use super::request::{Arguments, RequestInfo};
use super::requirement::{Effect, OperationSpec};
use super::scope::{KeyKind, Role, ScopeSet};
use crate::primitives::id::{AgentId, InboxId, KeyId, OrganizationId, RequestId, UserId, WorkspaceId};
use crate::primitives::time::Time;
use crate::services::audit::Transport;

/// The action of a model's call to an MCP server.
pub const TOOL_CALL_ACTION: &str = "tool.call";

static NO_LABELS: BTreeMap<String, String> = BTreeMap::new();

/// The agent, workspace and tool that a call targets.
#[derive(Default, Clone, Copy)]
pub struct Resource {
    pub agent_id: Option<AgentId>,
    pub workspace_id: Option<WorkspaceId>,
    pub tool: Option<&'static str>,
}

/// The names of an operation's tools, of which a policy sees the one for the kind of caller.
#[derive(Clone, Copy, Default)]
pub struct ToolNames {
    pub for_agent_keys: Option<&'static str>,
    pub for_others: Option<&'static str>,
}

impl ToolNames {
    pub(in crate::auth) fn for_caller(self, caller: &Caller) -> Option<&'static str> {
        if caller.agent_id.is_some() { self.for_agent_keys } else { self.for_others }
    }
}

#[derive(Serialize)]
pub(in crate::auth) struct PolicyInput<'a> {
    subject: Subject<'a>,
    action: &'static str,
    resource: Target<'a>,
    context: Context,
    env: Option<Env>,
}

#[derive(Serialize)]
struct Subject<'a> {
    org_id: OrganizationId,
    user_id: Option<UserId>,
    inbox_id: Option<InboxId>,
    role: Option<Role>,
    api_key_id: Option<KeyId>,
    api_key_name: Option<&'a str>,
    key_type: Option<KeyKind>,
    agent_id: Option<AgentId>,
    #[serde(serialize_with = "as_list")]
    scopes: ScopeSet,
    labels: &'a BTreeMap<String, String>,
}

#[derive(Serialize)]
struct Target<'a> {
    agent_id: Option<AgentId>,
    workspace_id: Option<WorkspaceId>,
    tool: Option<&'a str>,
    tool_effect: Effect,
    integration_id: Option<&'a Value>,
    arguments: Option<&'a Value>,
}

#[derive(Serialize)]
struct Context {
    ip: Option<IpAddr>,
    request_id: Option<RequestId>,
    transport: Transport,
}

#[derive(Serialize)]
struct Env {
    now: String,
}

fn as_list<S: Serializer>(scopes: &ScopeSet, to: S) -> Result<S::Ok, S::Error> {
    to.collect_seq(scopes.iter())
}

impl<'a> PolicyInput<'a> {
    pub fn new(
        caller: &'a Caller,
        request_info: RequestInfo,
        spec: &OperationSpec,
        resource: Resource,
        now: Option<Time>,
    ) -> Self {
        let key = caller.key.as_ref();
        Self {
            subject: Subject {
                org_id: caller.organization_id,
                user_id: caller.actor.user_id(),
                inbox_id: caller.actor.inbox_id(),
                role: caller.role.or(key.map(|key| key.max_role)),
                api_key_id: caller.actor.key_id(),
                api_key_name: key.map(|key| key.name.as_str()),
                key_type: key.map(|_| KeyKind::of(caller.agent_id)),
                agent_id: caller.agent_id,
                scopes: caller.scopes,
                labels: key.map_or(&NO_LABELS, |key| &key.labels),
            },
            action: spec.action,
            resource: Target {
                agent_id: resource.agent_id,
                workspace_id: resource.workspace_id,
                tool: resource.tool,
                tool_effect: spec.effect,
                integration_id: None,
                arguments: None,
            },
            context: Context {
                ip: request_info.ip,
                request_id: Some(request_info.request_id),
                transport: request_info.transport,
            },
            env: now.map(|now| Env { now: now.to_the_second() }),
        }
    }

    /// For a call to an MCP server, adds the server, its tool and the tool's arguments from the call's `arguments`.
    pub fn with_tool_call(mut self, arguments: &'a Arguments) -> Self {
        if self.action == TOOL_CALL_ACTION {
            self.resource.tool = arguments.get("name").and_then(Value::as_str);
            (self.resource.integration_id, self.resource.arguments) =
                (arguments.get("integrationId"), arguments.get("arguments"));
        }
        self
    }

    /// Whether the same input is likely to come again, so that its verdict is worth caching.
    pub fn is_repeatable(&self) -> bool {
        self.resource.arguments.is_none()
    }

    pub fn without_request_id(mut self) -> Self {
        self.context.request_id = None;
        self
    }
}
