use super::integration::{Integration, SELECT, Which};
use crate::auth::{AccountHandle, Effect, Requirement, Rule, Scope};
use crate::operation::{Operation, Route};
use crate::primitives::error::Result;
use crate::store::pagination::{Page, Paging};

pub(super) const MAY_READ: Requirement = Requirement::Scope(Scope::ReadIntegrations);

pub fn list_integrations() -> Operation<AccountHandle> {
    let rule = Rule {
        action: "integration.list",
        title: "List integrations",
        description: "Lists the connected providers and services, with the price of a call to each. Secrets are never returned.",
        requirement: MAY_READ,
        effect: Effect::Read,
    };
    Operation::new(rule, list).route(Route::ok("GET /v1/integrations")).account_tool("list_integrations")
}

async fn list(account: AccountHandle, paging: Paging) -> Result<Page<Integration>> {
    paging.read(account.sql(SELECT), account.organization_id()).await
}

pub fn get_integration() -> Operation<AccountHandle> {
    let rule = Rule {
        action: "integration.read",
        title: "Read an integration",
        description: "Returns one integration, without its secret.",
        requirement: MAY_READ,
        effect: Effect::Read,
    };
    Operation::new(rule, |account: AccountHandle, which: Which| async move { which.load(&account).await })
        .route(Route::ok("GET /v1/integrations/{integrationId}"))
}
