use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::auth::{AccountHandle, Effect, Input, NoInput, Requirement, Role, Rule, Session, Visitor};
use crate::error::Result;
use crate::operation::{Operation, Route, Secret};

#[derive(Deserialize, JsonSchema)]
struct Credentials {
    /// In any letter case.
    #[schemars(length(min = 1, max = 320))]
    email: String,
    /// As printed by `keyward init`.
    password: Secret,
}

impl Input<Visitor> for Credentials {}

pub fn login() -> Operation<Visitor> {
    let rule = Rule {
        action: "auth.login",
        title: "Sign in",
        description: "Exchanges an email and a password for a token that is good for 12 hours.",
        requirement: Requirement::Public,
        effect: Effect::Read,
    };
    Operation::new(rule, sign_in).route(Route::ok("POST /v1/auth/login"))
}

async fn sign_in(visitor: Visitor, credentials: Credentials) -> Result<Session> {
    visitor.sign_in(&credentials.email, credentials.password.0).await
}

#[derive(Serialize, JsonSchema)]
struct SignedOut {}

pub fn logout() -> Operation<AccountHandle> {
    let rule = Rule {
        action: "auth.logout",
        title: "Sign out",
        description: "Ends all of the signed-in person's tokens at once.",
        requirement: Requirement::Role(Role::Viewer),
        effect: Effect::Destructive,
    };
    Operation::new(rule, sign_out).route(Route::no_content("POST /v1/auth/logout"))
}

async fn sign_out(account: AccountHandle, _: NoInput) -> Result<SignedOut> {
    let person = account.caller().actor();
    let mut transaction = account.begin().await?;
    let query =
        account.sql("UPDATE users SET token_version = token_version + 1 WHERE organization_id = $1 AND id = $2");
    query.bind(person).run(&mut transaction).await?;
    account.commit(transaction, person).await?;
    Ok(SignedOut {})
}
