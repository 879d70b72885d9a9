use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::auth::{AccountHandle, Effect, Input, OperationSpec};
use crate::operation::{Deleted, Operation, Route};
use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::id::{Id, WorkspaceId};
use crate::primitives::limits::NAME_CHARS;
use crate::primitives::time::Time;
use crate::store::Query;
use crate::store::pagination::{Listed, Page, Paging};

const SELECT: &str = "SELECT * FROM workspaces WHERE organization_id = $1";

#[derive(Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
pub struct Workspace {
    id: WorkspaceId,
    name: String,
    created_at: Time,
    updated_at: Time,
}

impl Listed for Workspace {
    type Id = WorkspaceId;

    fn id(&self) -> WorkspaceId {
        self.id
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct WorkspaceParams {
    /// The workspace's id.
    workspace_id: WorkspaceId,
}

#[derive(Deserialize, JsonSchema)]
struct Named {
    /// The workspace's display name.
    #[schemars(length(min = 1, max = NAME_CHARS))]
    name: String,
}

#[derive(Deserialize, JsonSchema)]
struct Renamed {
    #[serde(flatten)]
    params: WorkspaceParams,
    #[serde(flatten)]
    named: Named,
}

impl Input<AccountHandle> for WorkspaceParams {}
impl Input<AccountHandle> for Named {}
impl Input<AccountHandle> for Renamed {}

pub static LIST_WORKSPACES: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    Operation::new(
        OperationSpec::for_admins(
            "workspace.list",
            "List workspaces",
            "Lists the workspaces, newest first.",
            Effect::Read,
        ),
        list,
    )
    .route(Route::ok("GET /v1/workspaces"))
});

async fn list(account: AccountHandle, paging: Paging) -> Result<Page<Workspace>> {
    paging.read(account.sql(SELECT), account.organization_id()).await
}

pub static GET_WORKSPACE: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    Operation::new(
        OperationSpec::for_admins("workspace.read", "Read a workspace", "Returns one workspace.", Effect::Read),
        read,
    )
    .route(Route::ok("GET /v1/workspaces/{workspaceId}"))
});

async fn read(account: AccountHandle, params: WorkspaceParams) -> Result<Workspace> {
    account.sql(SELECT).and("id =", Some(params.workspace_id)).one_or_not_found("workspace").await
}

pub static CREATE_WORKSPACE: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    Operation::new(
        OperationSpec::for_admins(
            "workspace.create",
            "Create a workspace",
            "Creates an empty workspace.",
            Effect::Write,
        ),
        create,
    )
    .route(Route::created("POST /v1/workspaces"))
});

async fn create(account: AccountHandle, named: Named) -> Result<Workspace> {
    let query = account
        .sql("INSERT INTO workspaces (organization_id, id, name, created_at, updated_at) VALUES ($1, $2, $3, $4, $4)");
    write(&account, query.bind(WorkspaceId::generate()), named).await
}

pub static UPDATE_WORKSPACE: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    Operation::new(
        OperationSpec::for_admins(
            "workspace.update",
            "Rename a workspace",
            "Changes a workspace's name.",
            Effect::Destructive,
        ),
        update,
    )
    .route(Route::ok("PATCH /v1/workspaces/{workspaceId}"))
});

async fn update(account: AccountHandle, Renamed { params, named }: Renamed) -> Result<Workspace> {
    let query = account.sql("UPDATE workspaces SET name = $3, updated_at = $4 WHERE organization_id = $1 AND id = $2");
    write(&account, query.bind(params.workspace_id), named).await
}

async fn write(account: &AccountHandle, query: Query<'_>, named: Named) -> Result<Workspace> {
    let mut transaction = account.begin().await?;
    let workspace: Workspace = query
        .bind(named.name.trim())
        .bind(Time::now())
        .push(" RETURNING *")
        .within(&mut transaction)
        .one_or_not_found("workspace")
        .await?;
    account.commit(transaction, workspace.id).await?;
    Ok(workspace)
}

pub static DELETE_WORKSPACE: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    Operation::new(
        OperationSpec::for_admins(
            "workspace.delete",
            "Delete a workspace",
            "Deletes a workspace that is empty, unless it is the last.",
            Effect::Destructive,
        ),
        delete,
    )
    .route(Route::no_content("DELETE /v1/workspaces/{workspaceId}"))
});

async fn delete(account: AccountHandle, WorkspaceParams { workspace_id: id }: WorkspaceParams) -> Result<Deleted> {
    let mut transaction = account.begin().await?;
    let all: Vec<Workspace> =
        account.sql(SELECT).push(" ORDER BY id").for_no_key_update(&mut transaction).all().await?;
    match all.iter().find(|workspace| workspace.id == id) {
        None => return Err(Error::not_found("workspace")),
        Some(_) if all.len() == 1 => {
            return Err(ErrorCode::Conflict.with_message("This is the last workspace. Create another first."));
        }
        Some(_) => {}
    }
    for table in ["agents", "contacts", "notes"] {
        let query =
            account.sql(format!("SELECT id FROM {table} WHERE organization_id = $1 AND workspace_id = $2 LIMIT 1"));
        if query.bind(id).within(&mut transaction).exists().await? {
            return Err(ErrorCode::Conflict
                .with_message(format!("The workspace still has {table}. Move or delete them first.")));
        }
    }
    account
        .sql("DELETE FROM workspaces WHERE organization_id = $1 AND id = $2")
        .bind(id)
        .execute(&mut transaction)
        .await?;
    account.commit(transaction, id).await?;
    Ok(Deleted::new(id))
}
