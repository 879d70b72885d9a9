use std::sync::LazyLock;

use super::domain::{Domain, DomainParams, DomainStatus};
use super::manage::GET_DOMAIN;
use super::{MAY_READ, MAY_WRITE};
use crate::auth::{AccountHandle, Effect, OperationSpec};
use crate::operation::{Operation, Route};
use crate::primitives::error::Result;
use crate::primitives::time::Time;
use crate::providers::txt_records;

pub static VERIFY_DOMAIN: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "domain.verify",
        title: "Verify a sending domain",
        description: "Looks up the domain's DNS record. `status` becomes `verified`, or `problem` says what is wrong.",
        requirement: MAY_WRITE,
        effect: Effect::Write,
    };
    Operation::new(spec, verify)
        .route(Route::ok("POST /v1/domains/{domainId}/verify"))
        .account_tool("verify_domain")
        .full_result_needs(MAY_READ, &GET_DOMAIN)
        .idempotent()
        .open_world()
});

async fn verify(account: AccountHandle, params: DomainParams) -> Result<Domain> {
    let domain = params.load(&account).await?;
    let name = &domain.records[0].name;
    let (status, problem) = match txt_records(&account.services().settings.dns_servers, name).await {
        Ok(found) if found.iter().any(|record| key_in(record).as_ref() == Some(&domain.row.public_key)) => {
            (DomainStatus::Verified, None)
        }
        Ok(found) if found.is_empty() => (
            DomainStatus::Pending,
            Some(format!("There is no TXT record at {name} yet. A change to DNS can take an hour to show.")),
        ),
        Ok(_) => {
            (DomainStatus::Pending, Some(format!("The TXT record at {name} holds another key. Was it pasted whole?")))
        }
        // A failed lookup says nothing about the record, so the status is unchanged.
        Err(failure) => (domain.row.status, Some(failure.message)),
    };
    let mut transaction = account.begin().await?;
    let query = account.sql("UPDATE domains SET status = $3, problem = $4, updated_at = $5 WHERE organization_id = $1 AND id = $2 RETURNING *");
    let domain = query
        .bind(params.domain_id)
        .bind(status)
        .bind(problem)
        .bind(Time::now())
        .within(&mut transaction)
        .one_or_not_found("domain")
        .await?;
    account.commit(transaction, params.domain_id).await?;
    Ok(domain)
}

/// Returns the public key in a DKIM record's `p=` tag. Whitespace is ignored (RFC 6376, 3.6.1).
fn key_in(record: &str) -> Option<String> {
    record.replace(char::is_whitespace, "").split(';').find_map(|tag| tag.strip_prefix("p=").map(str::to_owned))
}
