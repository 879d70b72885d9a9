use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::Serialize;

use crate::auth::{AccountHandle, Effect, OperationSpec, Requirement, Scope};
use crate::operation::{Operation, Route};
use crate::primitives::error::Result;
use crate::primitives::id::NotificationId;
use crate::primitives::time::Time;
use crate::services::notifications::NotificationKind;
use crate::store::pagination::{Listed, Page, Paging};

#[derive(Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
struct Notification {
    id: NotificationId,
    #[serde(rename = "type")]
    kind: NotificationKind,
    /// The id of the resource that the notification is about.
    subject_id: String,
    message: String,
    created_at: Time,
}

impl Listed for Notification {
    type Id = NotificationId;

    fn id(&self) -> NotificationId {
        self.id
    }
}

pub static LIST_NOTIFICATIONS: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "notification.list",
        title: "List notifications",
        description: "Lists what needs an admin's attention, newest first.",
        requirement: Requirement::Scope(Scope::ReadAccount),
        effect: Effect::Read,
    };
    Operation::new(spec, |account, paging| list(account, paging, false)).route(Route::ok("GET /v1/notifications"))
});

pub static LIST_FAILURES: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "account.log.list",
        title: "List recent failures",
        description: "Lists runs, messages and deliveries that failed or were held back, newest first. It holds no message text.",
        requirement: Requirement::Scope(Scope::ReadAccount),
        effect: Effect::Read,
    };
    Operation::new(spec, |account, paging| list(account, paging, true)).route(Route::ok("GET /v1/account/logs"))
});

async fn list(account: AccountHandle, paging: Paging, is_log: bool) -> Result<Page<Notification>> {
    let query = account.sql("SELECT * FROM notifications WHERE organization_id = $1 AND is_log = $2").bind(is_log);
    paging.read(query, account.organization_id()).await
}
