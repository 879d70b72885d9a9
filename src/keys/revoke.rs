use super::key::{self, ApiKey, Which};
use crate::auth::{AccountHandle, AgentHandle, Effect, Requirement, Rule};
use crate::error::{Code, Result};
use crate::id::KeyId;
use crate::notify::{Notice, NotificationKind};
use crate::operation::{Deleted, Operation, Route};
use crate::store::Transaction;
use crate::time::Time;

pub fn deactivate_api_key() -> Operation<AccountHandle> {
    let rule = Rule {
        action: "api_key.revoke",
        title: "Revoke a key",
        description: "Revokes the key for good, from the very next request on. It stays in the list.",
        requirement: Requirement::AdminOrOwnKey,
        effect: Effect::Destructive,
    };
    Operation::new(rule, deactivate).route(Route::ok("POST /v1/api_keys/{keyId}/deactivate"))
}

async fn deactivate(account: AccountHandle, Which { key_id }: Which) -> Result<ApiKey> {
    let mut transaction = account.begin().await?;
    revoke(&account, &mut transaction, key_id).await?;
    let revoked = key::lock(&account, &mut transaction, key_id).await?;
    account.commit(transaction, key_id).await?;
    Ok(revoked)
}

pub fn delete_api_key() -> Operation<AccountHandle> {
    let rule = Rule {
        action: "api_key.delete",
        title: "Delete a key",
        description: "Revokes the key and removes it from the list. Its audit rows stay.",
        requirement: Requirement::AdminOrOwnKey,
        effect: Effect::Destructive,
    };
    Operation::new(rule, delete).route(Route::no_content("DELETE /v1/api_keys/{keyId}"))
}

async fn delete(account: AccountHandle, Which { key_id }: Which) -> Result<Deleted> {
    let mut transaction = account.begin().await?;
    revoke(&account, &mut transaction, key_id).await?;
    account
        .sql("DELETE FROM api_keys WHERE organization_id = $1 AND id = $2")
        .bind(key_id)
        .run(&mut transaction)
        .await?;
    account.commit(transaction, key_id).await?;
    Ok(Deleted::new(key_id))
}

async fn revoke(account: &AccountHandle, transaction: &mut Transaction, id: KeyId) -> Result<()> {
    let key = key::lock(account, transaction, id).await?;
    if key.row.is_system {
        return Err(Code::Conflict.because("The system key cannot be deactivated or deleted. Rotate it instead."));
    }
    if account.caller().actor().key_id() == Some(id) {
        let message = format!("Key \"{}\" revoked itself.", key.row.terms.name);
        account.notify(transaction, Notice::new(NotificationKind::RevokedItself, id, message)).await?;
    }
    let query = account.sql("UPDATE api_keys SET revoked_at = $3, updated_at = $3 WHERE organization_id = $1 AND id = $2 AND revoked_at IS NULL");
    query.bind(id).bind(Time::now()).run(transaction).await?;
    Ok(())
}

pub async fn revoke_all_of(agent: &AgentHandle, transaction: &mut Transaction) -> Result<()> {
    let query = agent.sql("UPDATE api_keys SET revoked_at = $3, updated_at = $3 WHERE organization_id = $1 AND agent_id = $2 AND revoked_at IS NULL");
    query.bind(Time::now()).run(transaction).await?;
    Ok(())
}
