//! Finds the webhooks whose subscriber has been revoked or removed, or has expired. They get no more events.

use super::notifications::{Notice, NotificationKind};
use crate::primitives::error::Result;
use crate::primitives::id::WebhookId;
use crate::primitives::time::Time;
use crate::store::{Tenant, Transaction};

/// A condition on `webhooks` that holds for each newly lost subscriber. `now` is the placeholder of the current time.
pub fn newly_lost(now: &str) -> String {
    format!(
        "subscriber_lost_at IS NULL AND subscriber NOT IN ('cli', 'system')
         AND NOT EXISTS (SELECT 1 FROM users WHERE id = subscriber)
         AND NOT EXISTS (SELECT 1 FROM api_keys WHERE id = subscriber AND revoked_at IS NULL AND (expires_at IS NULL OR expires_at > {now}))"
    )
}

/// Marks the organization's webhooks that have lost their subscriber, and posts one notice for each.
pub async fn announce_lost(tenant: Tenant<'_>, transaction: &mut Transaction) -> Result<()> {
    let update = format!(
        "UPDATE webhooks SET subscriber_lost_at = $2 WHERE organization_id = $1 AND {} RETURNING id",
        newly_lost("$2")
    );
    for (id,) in tenant.sql(update).bind(Time::now()).within(transaction).all::<(WebhookId,)>().await? {
        let message = "A webhook gets no more events, because its subscriber was revoked or removed, or has expired. \
                       Take it over by setting its `url` again, or delete it.";
        Notice::new(NotificationKind::WebhookSubscriberLost, id, message).post(tenant, transaction).await?;
    }
    Ok(())
}
