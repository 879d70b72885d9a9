//! Creates an organization with everything that it needs for a first call.

use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::auth::{AccountHandle, Effect, Input, OperationSpec, Requirement, Role, generate_password, hash_password};
use crate::features::agents::{self, Config};
use crate::features::keys::{self, NewKey};
use crate::operation::Operation;
use crate::primitives::address;
use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::id::{AgentId, Id, OrganizationId, UserId, WorkspaceId};
use crate::primitives::limits::NAME_CHARS;
use crate::primitives::time::Time;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct NewOrganization {
    #[schemars(length(min = 1, max = NAME_CHARS))]
    org: String,
    email: String,
    /// If true, the call fails when the server's first organization already exists.
    is_first: bool,
}

impl Input<AccountHandle> for NewOrganization {}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Created {
    organization_id: OrganizationId,
    workspace_id: WorkspaceId,
    agent_id: AgentId,
    owner_email: String,
    owner_password: String,
    account_key: String,
    agent_key: String,
}

/// Has no route. The command line generates a new organization id, and calls this with the owner role for that id.
pub static CREATE_ORGANIZATION: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "organization.create",
        title: "Create an organization",
        description: "Creates an organization, its owner, a workspace, an agent and two read-only keys.",
        requirement: Requirement::Role(Role::Owner),
        effect: Effect::Write,
    };
    Operation::new(spec, create)
});

async fn create(account: AccountHandle, new: NewOrganization) -> Result<Created> {
    let owner_email = address::email(&new.email).map_err(|problem| Error::invalid("email", problem))?;
    let owner_password = generate_password();
    let password_hash = hash_password(owner_password.clone().into()).await?;
    let (workspace_id, now) = (WorkspaceId::generate(), Time::now());

    let mut transaction = account.begin().await?;
    let organization = account
        .sql("INSERT INTO organizations (id, name, is_first, created_at, updated_at) VALUES ($1, $2, $3, $4, $4) ON CONFLICT DO NOTHING")
        .bind(new.org.trim())
        .bind(new.is_first.then_some(true))
        .bind(now);
    if organization.execute(&mut transaction).await? == 0 {
        return Err(
            ErrorCode::Conflict.with_message("There already is an organization. `keyward orgs create` adds another.")
        );
    }
    let owner = account
        .sql(
            "INSERT INTO users (organization_id, id, email, role, password_hash, created_at, updated_at)
              VALUES ($1, $2, $3, $4, $5, $6, $6) ON CONFLICT DO NOTHING",
        )
        .bind(UserId::generate())
        .bind(&owner_email)
        .bind(Role::Owner)
        .bind(password_hash)
        .bind(now);
    if owner.execute(&mut transaction).await? == 0 {
        return Err(ErrorCode::Conflict
            .with_message(format!("{owner_email} already belongs to an organization. Use another email.")));
    }
    let workspace = account.sql(
        "INSERT INTO workspaces (organization_id, id, name, created_at, updated_at) VALUES ($1, $2, 'Default', $3, $3)",
    );
    workspace.bind(workspace_id).bind(now).execute(&mut transaction).await?;

    let config = Config {
        description: "A first agent to try Keyward with.".to_owned(),
        instructions: "Answer briefly and truthfully. Say so when you do not know.".to_owned(),
        ..Config::named("Assistant", workspace_id)
    };
    let agent_id = agents::insert(&account.new_agent(), &mut transaction, config).await?.id;
    let system_key = NewKey { is_system: true, ..NewKey::named("System key", None) };
    let account_key = keys::issue(&account, &mut transaction, system_key).await?.key;
    let agent_key =
        keys::issue(&account, &mut transaction, NewKey::named("First agent key", Some(agent_id))).await?.key;

    let organization_id = account.organization_id();
    account.commit(transaction, organization_id).await?;
    Ok(Created { organization_id, workspace_id, agent_id, owner_email, owner_password, account_key, agent_key })
}
