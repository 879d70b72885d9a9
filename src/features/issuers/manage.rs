use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::rules::{self, NewRule};
use crate::auth::{AccountHandle, Effect, Input, OperationSpec};
use crate::features::keys::ApiKey;
use crate::operation::{Deleted, Operation, Patch, Route};
use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::id::{Id, IssuerId};
use crate::primitives::limits::DESCRIPTION_CHARS;
use crate::primitives::text::non_blank;
use crate::primitives::time::Time;
use crate::providers::parse_secure_url;
use crate::store::Transaction;
use crate::store::pagination::{Listed, Page, Paging};

const SELECT: &str = "SELECT * FROM oidc_issuers WHERE organization_id = $1";

#[derive(Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
struct Issuer {
    id: IssuerId,
    issuer: String,
    audience: String,
    jwks_url: Option<String>,
    /// The rules, in the order in which they are tried. Each rule is a key, and is edited and revoked like any key.
    #[sqlx(skip)]
    rules: Vec<ApiKey>,
    created_at: Time,
    updated_at: Time,
}

impl Listed for Issuer {
    type Id = IssuerId;

    fn id(&self) -> IssuerId {
        self.id
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct IssuerParams {
    /// The issuer's id.
    issuer_id: IssuerId,
}

impl Input<AccountHandle> for IssuerParams {}

pub static LIST_ISSUERS: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    Operation::new(
        OperationSpec::for_admins(
            "oidc_issuer.list",
            "List OIDC issuers",
            "Lists the issuers with their rules.",
            Effect::Read,
        ),
        list,
    )
    .route(Route::ok("GET /v1/oidc_issuers"))
});

async fn list(account: AccountHandle, paging: Paging) -> Result<Page<Issuer>> {
    let mut page: Page<Issuer> = paging.read(account.sql(SELECT), account.organization_id()).await?;
    for issuer in &mut page.data {
        issuer.rules = rules::select(&account, issuer.id).all().await?;
    }
    Ok(page)
}

pub static GET_ISSUER: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    Operation::new(
        OperationSpec::for_admins(
            "oidc_issuer.read",
            "Read an OIDC issuer",
            "Returns one issuer with its rules.",
            Effect::Read,
        ),
        read,
    )
    .route(Route::ok("GET /v1/oidc_issuers/{issuerId}"))
});

async fn read(account: AccountHandle, params: IssuerParams) -> Result<Issuer> {
    let issuer = account.sql(SELECT).and("id =", Some(params.issuer_id)).one_or_not_found("issuer").await?;
    Ok(Issuer { rules: rules::select(&account, params.issuer_id).all().await?, ..issuer })
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct NewIssuer {
    /// The `iss` of its tokens.
    #[schemars(length(min = 1, max = 500))]
    issuer: String,
    /// The `aud` that its tokens must have. Choose one that only this organization uses.
    #[schemars(length(min = 1, max = 500))]
    audience: String,
    /// The URL of the issuer's signing keys. By default it is read from the discovery document.
    #[schemars(length(max = DESCRIPTION_CHARS))]
    jwks_url: Option<String>,
    /// The first rule that matches a token applies.
    #[schemars(length(max = 100))]
    rules: Vec<NewRule>,
}

impl Input<AccountHandle> for NewIssuer {}

pub static CREATE_ISSUER: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    Operation::new(
        OperationSpec::for_admins(
            "oidc_issuer.create",
            "Register an OIDC issuer",
            "Accepts the issuer's tokens, with the access that its rules give.",
            Effect::Write,
        ),
        create,
    )
    .route(Route::created("POST /v1/oidc_issuers"))
});

async fn create(account: AccountHandle, new: NewIssuer) -> Result<Issuer> {
    let jwks_url = new.jwks_url.and_then(non_blank);
    if jwks_url.is_none() {
        check_url(&account, "issuer", &new.issuer)?;
    }
    let (issuer, now) = (new.issuer.trim().trim_end_matches('/').to_owned(), Time::now());
    let issuer = Issuer {
        id: IssuerId::generate(),
        issuer,
        audience: new.audience,
        jwks_url,
        rules: Vec::new(),
        created_at: now,
        updated_at: now,
    };
    save(&account, account.begin().await?, issuer, Some(new.rules)).await
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Changes {
    /// The issuer's id.
    issuer_id: IssuerId,
    /// The `aud` that its tokens must have.
    #[schemars(length(min = 1, max = 500))]
    audience: Option<String>,
    /// The URL of the issuer's signing keys. By default it is read from the discovery document.
    #[serde(default)]
    #[schemars(length(max = DESCRIPTION_CHARS))]
    jwks_url: Patch<String>,
    /// Replaces all of the issuer's rules. The old rules are revoked.
    #[schemars(length(max = 100))]
    rules: Option<Vec<NewRule>>,
}

impl Input<AccountHandle> for Changes {}

pub static UPDATE_ISSUER: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    Operation::new(
        OperationSpec::for_admins(
            "oidc_issuer.update",
            "Change an OIDC issuer",
            "Changes the given fields, starting with the next request.",
            Effect::Destructive,
        ),
        update,
    )
    .route(Route::ok("PATCH /v1/oidc_issuers/{issuerId}"))
});

async fn update(account: AccountHandle, changes: Changes) -> Result<Issuer> {
    let mut transaction = account.begin().await?;
    let current: Issuer = account
        .sql(SELECT)
        .and("id =", Some(changes.issuer_id))
        .for_no_key_update(&mut transaction)
        .one_or_not_found("issuer")
        .await?;
    let issuer = Issuer {
        audience: changes.audience.unwrap_or(current.audience),
        jwks_url: changes.jwks_url.map(non_blank).or(current.jwks_url),
        updated_at: Time::now(),
        ..current
    };
    save(&account, transaction, issuer, changes.rules).await
}

pub static DELETE_ISSUER: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    Operation::new(
        OperationSpec::for_admins(
            "oidc_issuer.delete",
            "Delete an OIDC issuer",
            "Deletes the issuer and revokes its rules.",
            Effect::Destructive,
        ),
        delete,
    )
    .route(Route::no_content("DELETE /v1/oidc_issuers/{issuerId}"))
});

async fn delete(account: AccountHandle, IssuerParams { issuer_id: id }: IssuerParams) -> Result<Deleted> {
    let mut transaction = account.begin().await?;
    let query = account.sql("DELETE FROM oidc_issuers WHERE organization_id = $1 AND id = $2 RETURNING id");
    query.bind(id).within(&mut transaction).one_or_not_found::<()>("issuer").await?;
    rules::replace(&account, &mut transaction, id, Vec::new()).await?;
    account.commit(transaction, id).await?;
    Ok(Deleted::new(id))
}

fn check_url(account: &AccountHandle, field: &str, text: &str) -> Result<()> {
    let url = parse_secure_url(text).map_err(|problem| Error::invalid(field, problem))?;
    account
        .services()
        .outbound
        .check_host(&url)
        .map_err(|problem| Error::invalid(field, format!("is refused: {problem}")))
}

async fn save(
    account: &AccountHandle,
    mut transaction: Transaction,
    mut issuer: Issuer,
    new_rules: Option<Vec<NewRule>>,
) -> Result<Issuer> {
    issuer.jwks_url.iter().try_for_each(|url| check_url(account, "jwksUrl", url))?;
    issuer.audience = issuer.audience.trim().to_owned();
    let explain_conflict = |error: Error| match error.code {
        ErrorCode::Conflict => ErrorCode::Conflict
            .with_message("This `issuer` is already registered with this `audience`. Choose another audience."),
        _ => error,
    };
    account
        .sql("INSERT INTO oidc_issuers (organization_id, id, issuer, audience, jwks_url, created_at, updated_at) VALUES ($1, $2, $3, $4, $5, $6, $6)
              ON CONFLICT (id) DO UPDATE SET audience = $4, jwks_url = $5, updated_at = $6")
        .bind(issuer.id)
        .bind(&issuer.issuer)
        .bind(&issuer.audience)
        .bind(issuer.jwks_url.as_ref())
        .bind(issuer.updated_at)
        .execute(&mut transaction)
        .await
        .map_err(explain_conflict)?;
    if let Some(new_rules) = new_rules {
        rules::replace(account, &mut transaction, issuer.id, new_rules).await?;
    }
    issuer.rules = rules::select(account, issuer.id).within(&mut transaction).all().await?;
    account.commit(transaction, issuer.id).await?;
    Ok(issuer)
}
