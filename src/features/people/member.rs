use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::MANAGES_TEAM;
use crate::auth::{AccountHandle, Effect, ExtraRequirement, Input, NoInput, OperationSpec, Requirement, Role};
use crate::features::approvals;
use crate::operation::{Operation, Route};
use crate::primitives::error::Result;
use crate::primitives::id::UserId;
use crate::primitives::string_enum::string_enum;
use crate::primitives::time::Time;
use crate::store::Query;
use crate::store::pagination::{Listed, Page, Paging};

pub const SELECT: &str = "SELECT id, email, role, CASE WHEN password_hash IS NULL THEN 'invited' ELSE 'active' END AS status, created_at, updated_at
    FROM users WHERE organization_id = $1";

string_enum! {
    pub enum MemberStatus {
        Invited = "invited",
        Active = "active",
    }
}

#[derive(Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
pub struct Member {
    pub id: UserId,
    email: String,
    pub role: Role,
    pub status: MemberStatus,
    created_at: Time,
    updated_at: Time,
}

impl Listed for Member {
    type Id = UserId;

    fn id(&self) -> UserId {
        self.id
    }
}

pub fn select(account: &AccountHandle, id: UserId) -> Query<'_> {
    account.sql(SELECT).and("id =", Some(id))
}

/// Only an owner can add, change or remove an owner.
pub fn requirements_for(role: Role) -> Vec<ExtraRequirement> {
    let extra = ExtraRequirement {
        requirement: Requirement::Role(Role::Owner),
        cause: "Adding, changing or removing an owner",
    };
    (role == Role::Owner).then_some(extra).into_iter().collect()
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Me {
    #[serde(flatten)]
    member: Member,
    /// How many of the organization's approvals wait for a decision.
    pending_approvals: i64,
}

pub static GET_SELF: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "auth.me",
        title: "Read who you are",
        description: "Returns the signed-in person.",
        requirement: Requirement::Role(Role::Viewer),
        effect: Effect::Read,
    };
    Operation::new(spec, |account: AccountHandle, _: NoInput| async move {
        let member = select(&account, account.person()?).one_or_not_found("person").await?;
        Ok(Me { member, pending_approvals: approvals::count_pending(&account).await? })
    })
    .route(Route::ok("GET /v1/auth/me"))
});

pub static LIST_TEAM: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "team.list",
        title: "List the team",
        description: "Lists members and invitations.",
        requirement: MANAGES_TEAM,
        effect: Effect::Read,
    };
    Operation::new(spec, list).route(Route::ok("GET /v1/team"))
});

async fn list(account: AccountHandle, paging: Paging) -> Result<Page<Member>> {
    paging.read(account.sql(SELECT), account.organization_id()).await
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct MemberParams {
    /// The person's id.
    user_id: UserId,
}

impl Input<AccountHandle> for MemberParams {}

pub static GET_MEMBER: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "team.read",
        title: "Read a member",
        description: "Returns one person.",
        requirement: MANAGES_TEAM,
        effect: Effect::Read,
    };
    Operation::new(spec, |account: AccountHandle, params: MemberParams| async move {
        select(&account, params.user_id).one_or_not_found::<Member>("person").await
    })
    .route(Route::ok("GET /v1/team/{userId}"))
});
