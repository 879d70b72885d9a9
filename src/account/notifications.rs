use schemars::JsonSchema;
use serde::Serialize;

use crate::auth::{AccountHandle, Effect, Requirement, Rule, Scope};
use crate::error::Result;
use crate::id::NotificationId;
use crate::notify::NotificationKind;
use crate::operation::{Operation, Route};
use crate::page::{Listed, Page, Paging};
use crate::time::Time;

#[derive(Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
struct Notification {
    id: NotificationId,
    #[serde(rename = "type")]
    kind: NotificationKind,
    /// The id of what it is about.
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

pub fn list_notifications() -> Operation<AccountHandle> {
    let rule = Rule {
        action: "notification.list",
        title: "List notifications",
        description: "Lists what needs an admin's attention, newest first.",
        requirement: Requirement::Scope(Scope::ReadAccount),
        effect: Effect::Read,
    };
    Operation::new(rule, list).route(Route::ok("GET /v1/notifications"))
}

async fn list(account: AccountHandle, paging: Paging) -> Result<Page<Notification>> {
    let query = account.sql("SELECT * FROM notifications WHERE organization_id = $1");
    paging.read(account.of_visible_agents(query), account.organization_id()).await
}
