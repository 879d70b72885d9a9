//! Stores a new run with its message and its reservation. A refused request leaves nothing behind.

use super::run::{self, Run, WaitingRequest};
use crate::auth::AgentHandle;
use crate::features::conversations::{self, NewMessage};
use crate::primitives::error::{Error, Result};
use crate::primitives::id::{ConversationId, RunId};
use crate::providers::ChatRole;
use crate::services::credits::{Charge, Estimate, Ledger, Quote};
use crate::services::idempotency::Claim;
use crate::services::run_limit::{Permit, too_many_runs};
use crate::store::Transaction;

pub struct Start {
    pub run_id: RunId,
    pub conversation_id: ConversationId,
    pub is_new_conversation: bool,
    pub message: String,
    pub claim: Option<Claim>,
    pub estimate: Estimate,
    /// `None` for a mission.
    pub waiting: Option<WaitingRequest>,
    /// The hash of the arguments, if the request may repeat an earlier call that must be looked for first.
    pub possible_repeat: Option<String>,
}

pub enum Started {
    /// A run that a request waits for has a permit.
    Run(Box<Run>, Charge, Option<Permit>),
    /// The idempotency key was already used for this run.
    Earlier(RunId),
    /// Nothing was stored, because the caller has another run with the same arguments.
    PossibleRepeat,
    Refused(Error),
}

impl Start {
    /// Claims the idempotency key. Returns the outcome if the key has been used before.
    pub async fn claim(&self, agent: &AgentHandle, transaction: &mut Transaction) -> Result<Option<Started>> {
        match agent.idempotency().insert(transaction, self.claim.as_ref(), self.run_id).await {
            Ok(first_id) => Ok(first_id.map(Started::Earlier)),
            Err(error) => transaction.check_not_failed().map(|()| Some(Started::Refused(error))),
        }
    }

    /// An error means that the transaction must be rolled back. A refusal does not, so other runs can share it.
    pub async fn store(
        &self,
        agent: &AgentHandle,
        transaction: &mut Transaction,
        ledger: &mut Ledger<'_>,
        agent_exists: bool,
    ) -> Result<Started> {
        let (quote, permit) = match self.check(agent, transaction, ledger, agent_exists).await {
            Ok(allowed) => allowed,
            Err(error) => {
                transaction.check_not_failed()?;
                agent.idempotency().release(transaction, self.claim.as_ref()).await?;
                return Ok(Started::Refused(error));
            }
        };
        let charge = ledger.reserve(transaction, quote, self.run_id).await?;
        let mut run = run::insert(agent, transaction, self.run_id, self.conversation_id, self.waiting.as_ref()).await?;
        run.credits_used = charge.credits;
        let message = NewMessage::in_chat(self.conversation_id, self.run_id, ChatRole::User, &self.message);
        match self.is_new_conversation {
            true => conversations::start_chat(agent, transaction, message).await?,
            false => conversations::append(agent, transaction, message).await?,
        }
        Ok(Started::Run(Box::new(run), charge, permit))
    }

    /// Makes every check that can refuse the run. It writes nothing, except the alert of a limit that is used up.
    async fn check(
        &self,
        agent: &AgentHandle,
        transaction: &mut Transaction,
        ledger: &mut Ledger<'_>,
        agent_exists: bool,
    ) -> Result<(Quote, Option<Permit>)> {
        let quote = match ledger.quote(transaction, agent.payer(), &self.estimate).await? {
            Ok(quote) => quote,
            Err(refusal) => {
                if refusal.is_newly_used_up {
                    ledger.announce_used_up(transaction, agent.payer(), &self.estimate).await?;
                }
                return Err(refusal.error);
            }
        };
        if !agent_exists {
            return Err(Error::not_found("agent"));
        }
        if self.waiting.is_some() {
            return Ok((quote, Some(agent.services().runs_in_flight.try_acquire(agent.caller().actor())?)));
        }
        check_mission_limit(agent, transaction).await?;
        agent.check_secret(transaction).await.map(|()| (quote, None))
    }
}

/// Fails if the caller has reached its limit of unfinished runs on this agent.
async fn check_mission_limit(agent: &AgentHandle, transaction: &mut Transaction) -> Result<()> {
    let query = agent.sql("SELECT COUNT(*) FROM runs WHERE organization_id = $1 AND agent_id = $2 AND started_by = $3 AND status IN ('queued', 'running')");
    let (unfinished,): (i64,) = query.bind(agent.caller().actor()).within(transaction).one_or_not_found("run").await?;
    match unfinished < agent.services().settings.max_runs_per_key.into() {
        true => Ok(()),
        false => Err(too_many_runs(unfinished)),
    }
}
