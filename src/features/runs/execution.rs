//! Executes a run: pays for each call, makes it, and answers the model's tool calls.

use std::collections::VecDeque;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::cost::{self, CallCost};
use super::model_tools::ModelTools;
use super::outcome::{self, Answer, Failed};
use super::provider::provider;
use super::run::{self, Run};
use super::spec_for;
use super::waiter::Waiter;
use crate::auth::AgentHandle;
use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::limits::RUN_STEPS;
use crate::primitives::time::Time;
use crate::providers::{Backoff, Dialogue, Failure, Step, TextEvent};
use crate::services::credits::{Bill, Charge, Estimate};
use crate::store::Transaction;

/// How long to wait before asking again for credits that other calls have reserved.
const RESERVE_INTERVAL: Duration = Duration::from_millis(500);

pub struct Execution<'a> {
    agent: &'a AgentHandle,
    run: &'a Run,
    /// `None` for a background run.
    waiter: Option<&'a Waiter<'a>>,
    dialogue: Dialogue,
    tools: ModelTools<'a>,
    /// Charges that can pay for the next calls.
    prepaid: VecDeque<Charge>,
    /// Charges whose bill is known and not yet stored.
    unsettled: Vec<(Charge, Bill)>,
    /// True if the provider's last failure may not happen again.
    pub may_succeed_later: bool,
    rejects_message: bool,
}

impl<'a> Execution<'a> {
    pub fn new(
        agent: &'a AgentHandle,
        run: &'a Run,
        waiter: Option<&'a Waiter<'a>>,
        (dialogue, tools): (Dialogue, ModelTools<'a>),
        prepaid: Vec<Charge>,
    ) -> Self {
        let (prepaid, unsettled) = (prepaid.into(), Vec::new());
        Self {
            agent,
            run,
            waiter,
            dialogue,
            tools,
            prepaid,
            unsettled,
            may_succeed_later: false,
            rejects_message: false,
        }
    }

    /// Calls the provider, one paid step at a time, until the model replies or the step limit is reached.
    pub async fn run_steps(&mut self) -> Result<Answer> {
        for step in 1..=RUN_STEPS {
            if step == RUN_STEPS {
                self.dialogue.begin_last_step();
            }
            // A waiting caller was checked a moment ago, when its run was stored.
            if step > 1 || self.waiter.is_none_or(Waiter::has_hung_up) {
                self.check_may_continue().await?;
            }
            let cost = CallCost::of_next_call(&self.dialogue);
            let charge = self.pay(cost.estimate).await?;
            self.agent.client().report(|| format!("The agent is thinking (step {step})."));
            match self.call(cost.output_limit(&self.dialogue.provider, &charge)).await? {
                Step::Reply(reply) => return Ok(Answer::new(reply, &self.dialogue.provider)),
                Step::Calls(_) if step == RUN_STEPS => break,
                Step::Calls(calls) => {
                    self.agent
                        .client()
                        .report(|| format!("The agent is reading its records ({} tool calls).", calls.len()));
                    self.dialogue.add_results(self.tools.answer(calls).await);
                }
            }
        }
        Err(ErrorCode::ProviderError
            .with_message(format!("The model was still calling tools after {RUN_STEPS} steps, which is the limit.")))
    }

    /// Makes sure that the first prepaid charge covers the call, and returns it. If other calls hold the credits, this
    /// waits for them, because giving up would waste the steps that are already paid for.
    async fn pay(&mut self, estimate: Estimate) -> Result<Charge> {
        if let Some(charge) = self.prepaid.front().filter(|charge| charge.covers(&estimate)) {
            return Ok(*charge);
        }
        if !self.prepaid.is_empty() {
            self.return_prepaid();
            self.check_may_continue().await?;
        }
        let deadline = Instant::now() + self.agent.services().outbound.timeout;
        loop {
            match self.agent.credits().reserve(self.agent.begin().await?, self.run.id, estimate).await {
                Ok((mut transaction, charge)) => {
                    run::keep_running(self.agent, &mut transaction, self.run).await?;
                    self.agent.commit(transaction, self.run.id).await?;
                    self.prepaid.push_back(charge);
                    return Ok(charge);
                }
                Err(error) if error.code == ErrorCode::RateLimited && Instant::now() < deadline => {
                    sleep(RESERVE_INTERVAL).await;
                    self.check_may_continue().await?;
                }
                Err(error) => return Err(error),
            }
        }
    }

    /// Makes the call that the first prepaid charge is for. Attempts in which the provider did no work are retried.
    async fn call(&mut self, output_limit: i64) -> Result<Step> {
        let (outbound, client) = (&self.agent.services().outbound, self.agent.client());
        let listener = client.text.as_ref().map(|sender| move |event: TextEvent| drop(sender.send(event)));
        let mut backoff = Backoff::new(outbound.timeout);
        loop {
            listener.inspect(|listener| listener(TextEvent::Reset));
            let listener = listener.as_ref().map(|listener| listener as _);
            let (outcome, usage) = self.dialogue.call(outbound, output_limit, backoff.deadline, listener).await;
            if outcome.as_ref().map_or_else(|failure| failure.may_have_worked, |_| true) {
                let bill = cost::bill(&self.dialogue.provider, usage);
                self.unsettled.extend(self.prepaid.pop_front().map(|charge| (charge, bill)));
            }
            let failure = match outcome {
                Ok(step) => return Ok(step),
                Err(failure) => failure,
            };
            let Some(pause) = backoff.pause_after(&failure) else { return Err(self.give_up(failure)) };
            sleep(pause).await;
            self.check_may_continue().await?;
            if Instant::now() >= backoff.deadline {
                return Err(self.give_up(failure));
            }
        }
    }

    fn give_up(&mut self, failure: Failure) -> Error {
        self.may_succeed_later = failure.is_transient || failure.is_worth_another_run;
        self.rejects_message = failure.rejects_message;
        failure.into()
    }

    /// Stores the bills so far and renews the run's lease. Fails if no more paid calls may be made.
    async fn check_may_continue(&mut self) -> Result<()> {
        if let Some(waiter) = self.waiter.filter(|waiter| waiter.has_hung_up()) {
            waiter.record_hang_up(self.run.id).await?;
        }
        let paused_at = Time::now();
        loop {
            let mut transaction = self.begin_with_bills().await?;
            let hang_up = run::keep_running(self.agent, &mut transaction, self.run).await?;
            self.agent.commit(transaction, self.run.id).await?;
            self.unsettled.clear();
            let Some((waiter, hang_up)) = self.waiter.zip(hang_up) else { break };
            // With nothing prepaid, the run is between two steps and holds no reservation.
            let deadline = waiter.retry_deadline(&hang_up, paused_at, self.prepaid.is_empty());
            if Time::now() >= deadline {
                return Err(ErrorCode::Interrupted.with_message(
                    "The caller disconnected or cancelled its request, so no more paid calls were made.",
                ));
            }
            waiter.pause(self.run.id, deadline).await?;
        }
        // The caller may have lost its permissions, or the agent may have been paused.
        provider(&self.agent.refreshed(spec_for(self.run).requirement).await?).await.map(drop)
    }

    fn return_prepaid(&mut self) {
        self.unsettled.extend(self.prepaid.drain(..).map(|charge| (charge, Bill::Nothing)));
    }

    async fn begin_with_bills(&self) -> Result<Transaction> {
        let mut transaction = self.agent.begin().await?;
        for (charge, bill) in &self.unsettled {
            self.agent.credits().settle(&mut transaction, *charge, *bill).await?;
        }
        Ok(transaction)
    }

    /// Puts a background run back in the queue. Returns false if it has been cancelled.
    pub async fn requeue(&mut self) -> Result<bool> {
        // A reservation for tokens is large, and would keep other calls out during the back-off.
        if self.dialogue.provider.price.has_token_price() {
            self.return_prepaid();
        }
        let mut transaction = self.begin_with_bills().await?;
        let is_queued = run::requeue(self.agent, &mut transaction, self.run).await?;
        self.agent.commit(transaction, self.run.id).await?;
        self.unsettled.clear();
        Ok(is_queued)
    }

    /// Stores the outcome and settles the open reservations in one transaction. The run goes on if this attempt failed
    /// and a later one has begun.
    pub async fn finish(self, outcome: Result<Answer>) -> Result<Run> {
        let mut transaction = self.begin_with_bills().await?;
        for charge in &self.prepaid {
            self.agent.credits().settle(&mut transaction, *charge, Bill::Nothing).await?;
        }
        let (rejects_message, attempt) = (self.rejects_message, Some(self.run.attempt));
        let outcome = outcome.as_ref().map_err(|error| Failed { error, rejects_message, attempt });
        let run = outcome::store(self.agent, &mut transaction, self.run.id, outcome).await?;
        if run.as_ref().is_some_and(|run| !run.has_ended()) {
            // Roll back the refund above, because the later attempt now uses that reservation.
            drop(transaction);
            transaction = self.begin_with_bills().await?;
        }
        self.agent.commit(transaction, self.run.id).await?;
        run.ok_or_else(|| Error::not_found("agent"))
    }
}
