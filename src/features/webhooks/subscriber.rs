//! What happens to a webhook when its subscriber leaves.

use std::sync::Arc;

use crate::auth::{self, AccountHandle, AuthState};
use crate::primitives::error::Result;
use crate::primitives::id::{OrganizationId, UserId};
use crate::primitives::time::Time;
use crate::services::subscribers::newly_lost;
use crate::store::{Store, Transaction};

pub async fn transfer_webhooks(
    account: &AccountHandle,
    transaction: &mut Transaction,
    from: UserId,
    to: UserId,
) -> Result<()> {
    let query = account.sql("UPDATE webhooks SET subscriber = $3 WHERE organization_id = $1 AND subscriber = $2");
    query.bind(from).bind(to).execute(transaction).await.map(drop)
}

/// Announces the webhooks whose subscriber has expired. A revocation or a removal announces its own at once.
pub async fn announce_lost_subscribers(store: &Store, auth_state: &Arc<AuthState>) -> Result<()> {
    let query = store.sql(format!("SELECT DISTINCT organization_id FROM webhooks WHERE {}", newly_lost("$1")));
    for (organization_id,) in query.bind(Time::now()).all::<(OrganizationId,)>().await? {
        let account = auth::system_handle(auth_state, organization_id, "webhook.announce_lost_subscriber").await?;
        let mut transaction = account.begin().await?;
        account.announce_lost_subscribers(&mut transaction).await?;
        account.commit(transaction, organization_id).await?;
    }
    Ok(())
}
