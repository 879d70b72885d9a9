//! The organization's policies, as a step of the gate.

use std::sync::Arc;

use crate::auth::model::caller::Caller;
use crate::auth::model::policy_input::{PolicyInput, Resource};
use crate::auth::model::request::{Arguments, RequestInfo};
use crate::auth::model::requirement::OperationSpec;
use crate::auth::state::AuthState;
use crate::auth::state::cached::Policies;
use crate::primitives::actor::Actor;
use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::id::OrganizationId;
use crate::primitives::time::Time;
use crate::services::rego::Source;
use crate::store::{Epoch, Tenant};

/// Each argument that leads to an agent, and the table that it is an id of.
const OF_AN_AGENT: [(&str, &str); 5] = [
    ("conversationId", "conversations"),
    ("messageId", "messages"),
    ("draftId", "drafts"),
    ("inboxId", "inboxes"),
    ("keyId", "api_keys"),
];
const OF_A_WORKSPACE: [(&str, &str); 2] = [("contactId", "contacts"), ("noteId", "notes")];

pub(in crate::auth) async fn enforce_policies(
    state: &AuthState,
    caller: &Caller,
    epoch: Epoch,
    request_info: RequestInfo,
    spec: &OperationSpec,
    arguments: &Arguments,
    known: Resource,
) -> Result<()> {
    // An admin must always be able to mend a policy, and mail that is refused here would be lost.
    if !matches!(caller.actor, Actor::Key(_) | Actor::User(_))
        || spec.action.starts_with("policy.")
        || spec.action.starts_with("auth.")
    {
        return Ok(());
    }
    let policies = policies_of(state, caller.organization_id, epoch).await?;
    let Some(policies) = policies.filter(|policies| !policies.sources.list.is_empty()) else { return Ok(()) };

    let resource = resource_of(state, caller, epoch, arguments, known).await?;
    let now = policies.names_time.then(Time::now);
    for subject in [caller].into_iter().chain(caller.key.as_ref().and_then(|key| key.parent.as_deref())) {
        judge(state, caller.organization_id, &policies, PolicyInput::new(subject, request_info, spec, resource, now))
            .await?;
    }
    Ok(())
}

async fn judge(
    state: &AuthState,
    organization_id: OrganizationId,
    policies: &Policies,
    input: PolicyInput<'_>,
) -> Result<()> {
    let evaluator = state.evaluators.of(organization_id, &policies.sources);
    let text = |input: PolicyInput| serde_json::to_string(&input).map_err(Error::internal);
    let verdict = match policies.names_request_id {
        true => evaluator.judge(&text(input)?).await,
        false => evaluator.judge_remembering(text(input.without_request_id())?).await,
    };
    match verdict {
        Ok(denials) if denials.is_empty() => Ok(()),
        Ok(denials) => Err(ErrorCode::PolicyDenied.with_message(denials.join("; "))),
        Err(failure) => Err(ErrorCode::PolicyDenied.with_message(format!(
            "{}. That denies the call. An admin can mend the policy.",
            failure.trim_end_matches('.')
        ))),
    }
}

async fn policies_of(
    state: &AuthState,
    organization_id: OrganizationId,
    epoch: Epoch,
) -> Result<Option<Arc<Policies>>> {
    let load = async {
        let query = Tenant::new(&state.store, organization_id)
            .sql("SELECT name, source FROM policies WHERE organization_id = $1 AND enabled ORDER BY id");
        let sources: Vec<Source> = query.all().await?;
        let names = |words: &[&str]| sources.iter().any(|policy| words.iter().any(|word| policy.source.contains(word)));
        let (names_request_id, names_time) = (names(&["request_id", "rand."]), names(&["env", "now"]));
        Ok(Some(Arc::new(Policies { sources: sources.into(), names_request_id, names_time })))
    };
    state.policies.get_or_load(epoch, organization_id, load).await
}

/// Finds the agent and workspace behind whatever id the call names, so that no policy is got round by naming another.
pub(in crate::auth) async fn resource_of(
    state: &AuthState,
    caller: &Caller,
    epoch: Epoch,
    arguments: &Arguments,
    mut resource: Resource,
) -> Result<Resource> {
    let tenant = Tenant::new(&state.store, caller.organization_id);
    // A list of one is read as its item, so it must count here too.
    let given = |name: &str| {
        arguments.get(name).and_then(|id| id.as_str().or(id[0].as_str())).map(crate::primitives::id::in_canonical_case)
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
        resource.workspace_id = state
            .location_of(agent_id, epoch)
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

/// An id under every name that could lead to its agent or workspace.
pub(in crate::auth) fn naming(id: Option<&str>) -> Arguments {
    let names = OF_AN_AGENT.into_iter().chain(OF_A_WORKSPACE).map(|(name, _)| name);
    names.filter_map(|name| Some((name.to_owned(), id?.into()))).collect()
}
