use super::key::{self, ApiKey, Which};
use crate::auth::{AccountHandle, Admitted, AgentHandle, Effect, Requirement, Rule};
use crate::error::{Code, Result};
use crate::events::EventKind;
use crate::id::KeyId;
use crate::notify::{Notice, NotificationKind};
use crate::operation::{Deleted, Operation, Route};
use crate::store::{Query, Transaction};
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
    let revoked = revoke(&account, &mut transaction, key_id).await?;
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

async fn revoke(account: &AccountHandle, transaction: &mut Transaction, id: KeyId) -> Result<ApiKey> {
    let key = key::lock(account, transaction, id).await?;
    if key.row.is_system {
        return Err(Code::Conflict.because("The system key cannot be deactivated or deleted. Rotate it instead."));
    }
    if account.is_acting_on_itself(transaction, id).await? {
        let message = format!("Key \"{}\" revoked itself.", key.row.terms.name);
        account.notify(transaction, Notice::new(NotificationKind::KeyRevokedItself, id, message)).await?;
    }
    revoke_where(account, transaction, |text| account.sql(text).bind(id), "id = $2").await?;
    key::lock(account, transaction, id).await
}

pub async fn revoke_all_of(agent: &AgentHandle, transaction: &mut Transaction) -> Result<()> {
    revoke_where(agent, transaction, |text| agent.sql(text), "agent_id = $2").await
}

/// Revokes the keys that meet `condition` and are not revoked yet. `sql` supplies `$1` and `$2`.
async fn revoke_where<'a>(
    handle: &Admitted,
    transaction: &mut Transaction,
    sql: impl Fn(String) -> Query<'a>,
    condition: &str,
) -> Result<()> {
    let update = format!(
        "UPDATE api_keys SET revoked_at = $3, updated_at = $3 WHERE organization_id = $1 AND {condition} AND revoked_at IS NULL RETURNING id"
    );
    for (id,) in sql(update).bind(Time::now()).within(transaction).all::<(KeyId,)>().await? {
        let key: ApiKey = sql(format!("{} AND {condition} AND id = $3", key::SELECT))
            .bind(id)
            .within(transaction)
            .found("key")
            .await?;
        handle.emit(transaction, key.event(EventKind::KeyRevoked)).await?;
    }
    Ok(())
}
