//! The organization's policies, as a step of the gate.

use std::sync::Arc;

use serde_json::{Value, json};

use super::call::Origin;
use super::caller::Caller;
use super::gate::{Arguments, Gate};
use super::requirement::Rule;
use super::scope::KeyKind;
use crate::actor::Actor;
use crate::error::{Code, Result};
use crate::id::{AgentId, OrganizationId, WorkspaceId};
use crate::rego::Source;
use crate::store::Epoch;
use crate::tenant::Tenant;
use crate::time::Time;

/// Each argument that leads to an agent, and the table that it is an id of.
const OF_AN_AGENT: [(&str, &str); 5] = [
    ("conversationId", "conversations"),
    ("messageId", "messages"),
    ("draftId", "drafts"),
    ("inboxId", "inboxes"),
    ("keyId", "api_keys"),
];
const OF_A_WORKSPACE: [(&str, &str); 2] = [("contactId", "contacts"), ("noteId", "notes")];

pub(super) struct Policies {
    sources: Arc<[Source]>,
    // A verdict is remembered by its input, so the parts that always differ go in only if a policy names them.
    names_request_id: bool,
    names_time: bool,
}

/// What a call is about, for `input.resource`.
#[derive(Default, Clone, Copy)]
pub struct Resource {
    pub agent_id: Option<AgentId>,
    pub workspace_id: Option<WorkspaceId>,
    pub tool: Option<&'static str>,
}

impl Gate {
    pub(super) async fn enforce_policies(
        &self,
        caller: &Caller,
        epoch: Epoch,
        origin: Origin,
        rule: &Rule,
        arguments: &Arguments,
        known: Resource,
    ) -> Result<()> {
        // An admin must always be able to mend a policy, and mail that is refused here would be lost.
        if !matches!(caller.actor, Actor::Key(_) | Actor::User(_))
            || rule.action.starts_with("policy.")
            || rule.action.starts_with("auth.")
        {
            return Ok(());
        }
        let policies = self.policies_of(caller.organization_id, epoch).await?;
        let Some(policies) = policies.filter(|policies| !policies.sources.is_empty()) else { return Ok(()) };

        let resource = self.resource_of(caller, epoch, arguments, known).await?;
        for subject in [caller].into_iter().chain(caller.key.as_ref().and_then(|key| key.maker.as_deref())) {
            self.judge(caller.organization_id, &policies, policy_input(subject, origin, rule, resource, Time::now()))
                .await?;
        }
        Ok(())
    }

    async fn judge(&self, organization_id: OrganizationId, policies: &Policies, mut input: Value) -> Result<()> {
        if !policies.names_time {
            input["env"] = Value::Null;
        }
        let evaluator = self.evaluators.of(organization_id, &policies.sources);
        let verdict = match policies.names_request_id {
            true => evaluator.judge(&input.to_string()).await,
            false => {
                input["context"]["request_id"] = Value::Null;
                evaluator.judge_remembering(input.to_string()).await
            }
        };
        match verdict {
            Ok(denials) if denials.is_empty() => Ok(()),
            Ok(denials) => Err(Code::PolicyDenied.because(denials.join("; "))),
            Err(failure) => Err(Code::PolicyDenied.because(format!(
                "{}. That denies the call. An admin can mend the policy.",
                failure.trim_end_matches('.')
            ))),
        }
    }

    async fn policies_of(&self, organization_id: OrganizationId, epoch: Epoch) -> Result<Option<Arc<Policies>>> {
        let load = async {
            let query = Tenant::new(&self.store, organization_id)
                .sql("SELECT name, source FROM policies WHERE organization_id = $1 AND enabled ORDER BY id");
            let sources: Vec<Source> = query.all().await?;
            let names =
                |words: &[&str]| sources.iter().any(|policy| words.iter().any(|word| policy.source.contains(word)));
            let (names_request_id, names_time) = (names(&["request_id", "rand."]), names(&["env", "now"]));
            Ok(Some(Arc::new(Policies { sources: sources.into(), names_request_id, names_time })))
        };
        self.policies.get_or_load(epoch, organization_id, load).await
    }

    /// Finds the agent and workspace behind whatever id the call names, so that no policy is got round by naming another.
    pub(super) async fn resource_of(
        &self,
        caller: &Caller,
        epoch: Epoch,
        arguments: &Arguments,
        mut resource: Resource,
    ) -> Result<Resource> {
        let tenant = Tenant::new(&self.store, caller.organization_id);
        // A list of one is read as its item, so it must count here too.
        let given = |name: &str| {
            arguments.get(name).and_then(|id| id.as_str().or(id[0].as_str())).map(crate::id::in_canonical_case)
        };
        let owner = |column: &str, (name, table): (&str, &str)| {
            Some(
                tenant
                    .sql(format!(
                        "SELECT {column} FROM {table} WHERE organization_id = $1 AND id = $2 AND {column} IS NOT NULL"
                    ))
                    .bind(given(name)?),
            )
        };
        for query in OF_AN_AGENT.into_iter().filter_map(|source| owner("agent_id", source)) {
            if resource.agent_id.is_none() {
                resource.agent_id = query.optional().await?.map(|(id,)| id);
            }
        }
        resource.agent_id = resource.agent_id.or_else(|| given("agentId")?.parse().ok());
        if let Some(agent_id) = resource.agent_id.filter(|_| resource.workspace_id.is_none()) {
            resource.workspace_id = self
                .home_of(agent_id, epoch)
                .await?
                .filter(|(organization, _)| *organization == tenant.id)
                .map(|(_, workspace)| workspace);
        }
        for query in OF_A_WORKSPACE.into_iter().filter_map(|source| owner("workspace_id", source)) {
            if resource.workspace_id.is_none() {
                resource.workspace_id = query.optional().await?.map(|(id,)| id);
            }
        }
        Ok(Resource { workspace_id: resource.workspace_id.or_else(|| given("workspaceId")?.parse().ok()), ..resource })
    }
}

/// An id under every name that could lead to its agent or workspace.
pub(super) fn naming(id: Option<&str>) -> Arguments {
    let names = OF_AN_AGENT.into_iter().chain(OF_A_WORKSPACE).map(|(name, _)| name);
    names.filter_map(|name| Some((name.to_owned(), id?.into()))).collect()
}

/// What does not apply is null rather than absent, so that `!=` holds for it and a policy fails closed.
pub(super) fn policy_input(caller: &Caller, origin: Origin, rule: &Rule, resource: Resource, now: Time) -> Value {
    let key = caller.key.as_ref();
    json!({
        "subject": {
            "org_id": caller.organization_id,
            "user_id": caller.actor.user_id(),
            "role": caller.role.or(key.map(|key| key.ceiling)),
            "api_key_id": caller.actor.key_id(),
            "api_key_name": key.map(|key| &key.name),
            "key_type": key.map(|_| KeyKind::of(caller.agent_id)),
            "agent_id": caller.agent_id,
            "scopes": caller.scopes.iter().collect::<Vec<_>>(),
            "labels": key.map_or(json!({}), |key| json!(key.labels)),
        },
        "action": rule.action,
        "resource": { "agent_id": resource.agent_id, "workspace_id": resource.workspace_id, "tool": resource.tool, "tool_effect": rule.effect },
        "context": { "ip": origin.ip, "request_id": origin.request_id, "transport": origin.transport },
        "env": { "now": now.to_the_second() },
    })
}
