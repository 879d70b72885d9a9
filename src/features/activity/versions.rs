//! An agent's earlier configurations, which an admin can restore. Each is stored with the change that replaced it.
//!
//! Only the latest versions and the checkpoints are kept, so that edits cannot fill the database. Keys can add only a few
//! checkpoints a day, so a leaked key cannot quickly push out the version from before its first edit.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::entry::{self, ActivityType, Details};
use crate::auth::AgentHandle;
use crate::primitives::actor::Actor;
use crate::primitives::error::{ErrorCode, OrInternal, Result};
use crate::primitives::id::ActivityId;
use crate::primitives::limits::{AGENT_CHECKPOINTS, AGENT_VERSION_BYTES, AGENT_VERSIONS, KEY_CHECKPOINTS_PER_DAY};
use crate::primitives::time::Time;
use crate::store::{Json, Transaction};

#[derive(sqlx::FromRow)]
struct Version {
    id: ActivityId,
    actor: Actor,
    is_checkpoint: bool,
    bytes: i64,
    created_at: Time,
}

/// Records a configuration change, with the configuration from before it. The agent's row must be locked.
pub async fn record_change(
    agent: &AgentHandle,
    transaction: &mut Transaction,
    fields: Vec<String>,
    earlier: &impl Serialize,
) -> Result<()> {
    let query = agent.sql(
        "SELECT id, actor, is_checkpoint, CAST(OCTET_LENGTH(earlier_config) AS BIGINT) AS bytes, created_at FROM activity
         WHERE agent_id = $2 AND is_checkpoint IS NOT NULL AND organization_id = $1 ORDER BY id DESC",
    );
    let mut versions: Vec<Version> = query.within(transaction).all().await?;
    let (actor, now) = (agent.caller().actor(), Time::now());
    let is_checkpoint = starts_checkpoint(&versions, actor, now);
    let config = serde_json::to_string(earlier).or_internal()?;
    let (bytes, details) = (config.len() as i64, Details { fields: Some(fields), ..Details::default() });
    let version = Some((config, is_checkpoint));
    let id = entry::insert(agent, transaction, ActivityType::AgentUpdated, details, version).await?;

    versions.insert(0, Version { id, actor, is_checkpoint, bytes, created_at: now });
    for id in expired(&versions) {
        let query = agent.sql(
            "UPDATE activity SET earlier_config = NULL, is_checkpoint = NULL WHERE organization_id = $1 AND agent_id = $2 AND id = $3",
        );
        query.bind(id).execute(transaction).await?;
    }
    Ok(())
}

/// A checkpoint is from before the first edit of a day, a key's first edit of a day, or a key's edit after a person's.
fn starts_checkpoint(newest_first: &[Version], actor: Actor, now: Time) -> bool {
    let today = || newest_first.iter().filter(|version| version.created_at >= now.start_of_day());
    let Some(latest) = today().next() else { return true };
    let by_keys = || today().filter(|version| version.is_checkpoint && version.actor.key_id().is_some());
    let is_keys_first = by_keys().count() < KEY_CHECKPOINTS_PER_DAY && by_keys().all(|version| version.actor != actor);
    actor.key_id().is_some() && (latest.actor.key_id().is_none() || is_keys_first)
}

fn expired(newest_first: &[Version]) -> Vec<ActivityId> {
    let (mut bytes, mut checkpoints) = (0, 0);
    let is_expired = |(newer, version): &(usize, &Version)| {
        bytes += version.bytes;
        checkpoints += usize::from(version.is_checkpoint);
        let is_recent = *newer == 0 || (*newer < AGENT_VERSIONS && bytes <= AGENT_VERSION_BYTES);
        !is_recent && (!version.is_checkpoint || checkpoints > AGENT_CHECKPOINTS)
    };
    newest_first.iter().enumerate().filter(is_expired).map(|(_, version)| version.id).collect()
}

/// Returns the configuration from before the change `id`, or from before the latest change if `id` is `None`.
pub async fn config_before<T: DeserializeOwned + Send>(agent: &AgentHandle, id: Option<ActivityId>) -> Result<T> {
    let query =
        agent.sql("SELECT earlier_config FROM activity WHERE organization_id = $1 AND agent_id = $2 AND kind = $3");
    let query = query.bind(ActivityType::AgentUpdated).and("id =", id).push(" ORDER BY id DESC LIMIT 1");
    match query.one_or_not_found("change of configuration").await? {
        (Some(Json(config)),) => Ok(config),
        (None,) => Err(ErrorCode::Conflict.with_message(
            "The configuration from before this change is no longer kept. Choose a later change, or the first change of its day.",
        )),
    }
}
