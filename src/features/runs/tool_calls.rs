//! The record of a run's calls to MCP servers. A call's row is committed before the call is sent.

use schemars::JsonSchema;
use serde::Serialize;
use serde_json::{Map, Value};

use crate::auth::AgentHandle;
use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::id::{ApprovalId, ChargeId, ConversationId, IntegrationId, RunId};
use crate::primitives::string_enum::string_enum;
use crate::primitives::time::Time;
use crate::store::{Json, Query, Transaction};

/// How much of each result a run shows.
const SHOWN_RESULT_CHARS: usize = 2_000;
pub const OUTCOME_UNKNOWN: &str = "The call was interrupted, and may or may not have had its effect. Do not repeat it.";

string_enum! {
    pub enum ToolCallStatus {
        WaitingForApproval = "waiting_for_approval",
        Running = "running",
        Succeeded = "succeeded",
        /// The tool reported an error, or the server did not take the call.
        Failed = "failed",
        /// The call was sent and no answer came.
        Unknown = "unknown",
        /// Keyward did not send the call.
        Refused = "refused",
    }
}

#[derive(Clone, Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
pub struct RecordedCall {
    integration_id: IntegrationId,
    name: String,
    arguments: Json<Map<String, Value>>,
    status: ToolCallStatus,
    /// The start of the tool's result, or what went wrong.
    result: Option<String>,
    /// Set if Keyward refused the call or could not complete it.
    error: Option<ErrorCode>,
    /// Always true: `arguments` and `result` were written by outsiders.
    untrusted: bool,
    approval_id: Option<ApprovalId>,
    credits_used: i64,
    created_at: Time,
}

/// Identifies a call: its run, the step, and its position among that step's calls.
#[derive(Clone, Copy)]
pub struct CallKey {
    pub run_id: RunId,
    pub step: i64,
    pub position: i64,
}

/// A call's state, as it is stored.
#[derive(sqlx::FromRow)]
pub struct CallState {
    pub status: ToolCallStatus,
    pub result: Option<String>,
    pub error_code: Option<ErrorCode>,
    pub approval_id: Option<ApprovalId>,
}

impl CallState {
    pub fn new(status: ToolCallStatus) -> Self {
        Self { status, result: None, error_code: None, approval_id: None }
    }

    pub fn of_error(status: ToolCallStatus, error: &Error) -> Self {
        Self { result: Some(error.message.to_string()), error_code: Some(error.code), ..Self::new(status) }
    }
}

/// The tool and the arguments of one call.
pub struct NewCall<'a> {
    pub key: CallKey,
    pub integration_id: IntegrationId,
    pub name: &'a str,
    pub arguments: Map<String, Value>,
    pub is_read_only: bool,
}

impl NewCall<'_> {
    /// Inserts the call's row, or updates it if the call has waited or has been sent.
    pub async fn store(
        &self,
        agent: &AgentHandle,
        transaction: &mut Transaction,
        state: &CallState,
        charge_id: Option<ChargeId>,
    ) -> Result<()> {
        let CallKey { run_id, step, position } = self.key;
        agent
            .sql("INSERT INTO tool_calls AS earlier (organization_id, agent_id, run_id, step, position, integration_id, name, arguments,
                    status, result, error_code, approval_id, charge_id, created_at, is_read_only)
                  VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15)
                  ON CONFLICT (run_id, step, position) DO UPDATE SET status = $9, result = $10, error_code = $11,
                    approval_id = COALESCE($12, earlier.approval_id), charge_id = COALESCE($13, earlier.charge_id)")
            .bind(run_id)
            .bind(step)
            .bind(position)
            .bind(self.integration_id)
            .bind(self.name)
            .bind(Json(&self.arguments))
            .bind(state.status)
            .bind(state.result.as_ref())
            .bind(state.error_code)
            .bind(state.approval_id)
            .bind(charge_id)
            .bind(Time::now())
            .bind(self.is_read_only)
            .execute(transaction)
            .await?;
        agent
            .sql("UPDATE runs SET tool_call_count = (SELECT COUNT(*) FROM tool_calls WHERE run_id = $3),
                    may_have_had_effect = EXISTS
                        (SELECT 1 FROM tool_calls WHERE run_id = $3 AND NOT is_read_only AND status IN ('running', 'succeeded', 'unknown'))
                  WHERE organization_id = $1 AND agent_id = $2 AND id = $3")
            .bind(run_id)
            .execute(transaction)
            .await
            .map(drop)
    }

    /// Whether the run has already sent the same call, without learning what became of it.
    pub async fn repeats_unknown(&self, agent: &AgentHandle) -> Result<bool> {
        self.is_among(self.calls_of_tool(agent).push(" AND status = 'unknown' AND run_id = $5").bind(self.key.run_id))
            .await
    }

    /// Whether the same call in the conversation waits for approval, or is approved and not sent yet.
    pub async fn repeats_waiting(&self, agent: &AgentHandle, conversation_id: ConversationId) -> Result<bool> {
        let query = self.calls_of_tool(agent).push(
            " AND status = 'waiting_for_approval'
              AND run_id IN (SELECT id FROM runs WHERE agent_id = $2 AND status = 'waiting_for_approval' AND conversation_id = $5
                UNION ALL SELECT id FROM runs WHERE agent_id = $2 AND status IN ('queued', 'running') AND conversation_id = $5)",
        );
        self.is_among(query.bind(conversation_id)).await
    }

    fn calls_of_tool<'a>(&self, agent: &'a AgentHandle) -> Query<'a> {
        let query = agent.sql(
            "SELECT arguments FROM tool_calls WHERE organization_id = $1 AND agent_id = $2 AND integration_id = $3 AND name = $4",
        );
        query.bind(self.integration_id).bind(self.name)
    }

    /// Compares parsed arguments, because their order does not matter.
    async fn is_among(&self, calls: Query<'_>) -> Result<bool> {
        let calls: Vec<(Json<Map<String, Value>>,)> = calls.all().await?;
        Ok(calls.iter().any(|(arguments,)| arguments.0 == self.arguments))
    }
}

pub async fn state_of(agent: &AgentHandle, key: CallKey) -> Result<Option<CallState>> {
    let query = agent.sql(
        "SELECT status, result, error_code, approval_id FROM tool_calls
         WHERE organization_id = $1 AND agent_id = $2 AND run_id = $3 AND step = $4 AND position = $5",
    );
    query.bind(key.run_id).bind(key.step).bind(key.position).optional().await
}

pub async fn of_run(agent: &AgentHandle, run_id: RunId) -> Result<Vec<RecordedCall>> {
    let query = agent.sql(format!(
        "SELECT integration_id, name, arguments, status, SUBSTR(result, 1, {SHOWN_RESULT_CHARS}) AS result, error_code AS error,
            TRUE AS untrusted, approval_id, created_at,
            COALESCE((SELECT credits FROM charges WHERE id = charge_id AND state <> 'returned'), 0) AS credits_used
         FROM tool_calls WHERE organization_id = $1 AND agent_id = $2 AND run_id = $3 ORDER BY step, position"
    ));
    query.bind(run_id).all().await
}

pub async fn charge_ids(agent: &AgentHandle, run_id: RunId) -> Result<Vec<ChargeId>> {
    let query = agent.sql(
        "SELECT charge_id FROM tool_calls WHERE organization_id = $1 AND agent_id = $2 AND run_id = $3 AND charge_id IS NOT NULL",
    );
    Ok(query.bind(run_id).all().await?.into_iter().map(|(id,)| id).collect())
}

/// Records how the unfinished calls of a run that has ended turned out.
pub async fn close_unfinished(agent: &AgentHandle, transaction: &mut Transaction, run_id: RunId) -> Result<()> {
    let query = agent.sql(
        "UPDATE tool_calls SET error_code = $4, status = CASE WHEN status = 'running' THEN 'unknown' ELSE 'refused' END,
            result = CASE WHEN status = 'running' THEN $5 ELSE 'The run ended before the call was made.' END
         WHERE organization_id = $1 AND agent_id = $2 AND run_id = $3 AND status IN ('running', 'waiting_for_approval')",
    );
    query.bind(run_id).bind(ErrorCode::Interrupted).bind(OUTCOME_UNKNOWN).execute(transaction).await.map(drop)
}
