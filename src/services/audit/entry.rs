//! An audit row. It contains only names and ids, never arguments, bodies or secrets.

use std::net::IpAddr;

use crate::primitives::actor::Actor;
use crate::primitives::error::{ErrorCode, Result};
use crate::primitives::id::{AgentId, AuditId, OrganizationId, RequestId};
use crate::primitives::string_enum::string_enum;
use crate::primitives::time::Time;
use crate::store::{Store, Transaction};

string_enum! {
    pub enum Decision {
        Allow = "allow",
        Deny = "deny",
    }
}

string_enum! {
    pub enum Transport {
        Rest = "rest",
        Mcp = "mcp",
        /// A tool call that a model makes during a run.
        Run = "run",
        Cli = "cli",
        /// A background job.
        Worker = "worker",
        /// A webhook delivery, which is audited as a read by the subscriber.
        Webhook = "webhook",
    }
}

#[derive(Clone)]
pub struct Entry {
    pub id: AuditId,
    pub organization_id: OrganizationId,
    pub actor: Actor,
    pub agent_id: Option<AgentId>,
    pub action: &'static str,
    /// The requested route or tool.
    pub route: Option<&'static str>,
    /// The name of another server's tool. It is stored as the route, but the rollups do not count it as one.
    pub mcp_tool: Option<Box<str>>,
    pub resource_id: Option<String>,
    pub decision: Decision,
    pub reason: Option<ErrorCode>,
    pub ip: Option<IpAddr>,
    pub transport: Transport,
    pub latency_micros: i64,
    pub request_id: RequestId,
    pub at: Time,
    /// How many calls the row stands for.
    pub count: i64,
    /// A bit mask of the scopes that the call used. Stored in the rollups, not in the audit row.
    pub scopes_used: i64,
}

pub async fn insert(store: &Store, transaction: &mut Transaction, entries: &[&Entry]) -> Result<()> {
    let query = store.sql(
        "INSERT INTO audit (id, organization_id, actor, key_id, agent_id, action, route, resource_id, decision,
                            reason, ip, transport, latency_micros, request_id, created_at, call_count) VALUES ",
    );
    let query = query.push_rows(entries, |row, entry| {
        row.push_value(entry.id)
            .then_value(entry.organization_id)
            .then_value(entry.actor)
            .then_value(entry.actor.key_id())
            .then_value(entry.agent_id)
            .then_value(entry.action)
            .then_value(entry.mcp_tool.as_deref().or(entry.route))
            .then_value(entry.resource_id.as_ref())
            .then_value(entry.decision)
            .then_value(entry.reason)
            .then_value(entry.ip.map(|ip| ip.to_string()))
            .then_value(entry.transport)
            .then_value(entry.latency_micros)
            .then_value(entry.request_id)
            .then_value(entry.at)
            .then_value(entry.count)
    });
    query.execute(transaction).await?;
    Ok(())
}

/// Writes a call's final outcome to its audit row, which was committed before the call ended.
pub(super) async fn update_outcome(store: &Store, transaction: &mut Transaction, entry: &Entry) -> Result<()> {
    let query = store.sql("UPDATE audit SET decision = $2, reason = $3, latency_micros = $4 WHERE id = $1");
    query
        .bind(entry.id)
        .bind(entry.decision)
        .bind(entry.reason)
        .bind(entry.latency_micros)
        .execute(transaction)
        .await?;
    Ok(())
}

pub(super) async fn is_stored(store: &Store, entry: &Entry) -> Result<bool> {
    store.sql("SELECT id FROM audit WHERE id = $1").bind(entry.id).exists().await
}

pub(super) async fn replace(store: &Store, transaction: &mut Transaction, entry: &Entry) -> Result<()> {
    store.sql("DELETE FROM audit WHERE id = $1").bind(entry.id).execute(transaction).await?;
    insert(store, transaction, &[entry]).await
}
