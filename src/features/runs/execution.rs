//! Executes a run: calls the provider, answers its tool calls and settles the reserved credits.

use super::model_tools::ModelTools;
use super::run::{self, Reply, Run, RunStatus};
use super::{prompt, spec_for};
use crate::auth::AgentHandle;
use crate::operation::Tool;
use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::limits::{RUN_STEPS, TEXT_CHARS};
use crate::providers::{Provider, Step};
use crate::services::credits::Charge;

pub struct Execution<'a> {
    agent: &'a AgentHandle,
    run: &'a Run,
    provider: Provider,
    tools: &'static [Tool],
    /// One charge per step. A resumed run starts with the charges from its earlier attempts.
    charges: Vec<Charge>,
    /// The number of steps that the provider may have done work for. Their charges are not refunded.
    steps_worked: usize,
    /// True if the latest provider call failed with a transient error, so that a retry may succeed.
    pub may_succeed_later: bool,
}

impl<'a> Execution<'a> {
    pub fn new(
        agent: &'a AgentHandle,
        run: &'a Run,
        provider: Provider,
        tools: &'static [Tool],
        charges: Vec<Charge>,
    ) -> Self {
        Self { agent, run, provider, tools, charges, steps_worked: 0, may_succeed_later: false }
    }

    /// Calls the provider, one paid step at a time, until the model replies or the step limit is reached.
    pub async fn run_steps(&mut self) -> Result<Reply> {
        let (agent, client) = (self.agent, self.agent.client());
        let tools = ModelTools::new(agent, self.tools);
        let mut dialogue = self
            .provider
            .open(prompt::model_request(agent, self.run.id, self.run.conversation_id, tools.specs()).await?);
        for step in 1..=RUN_STEPS as usize {
            if client.cancelled.is_cancelled() {
                return Err(
                    ErrorCode::Interrupted.with_message("The caller disconnected, so no more paid calls were made.")
                );
            }
            if step > 1 {
                // Since the last step, the caller may have lost its permissions or the agent may have been paused.
                prompt::provider(&agent.refreshed(spec_for(self.run).requirement).await?).await?;
            }
            if step > self.charges.len() || self.run.status == RunStatus::Queued {
                self.pay_for(step).await?;
            }
            client.report(|| format!("The agent is thinking (step {step})."));
            let is_last = step == RUN_STEPS as usize;
            let answer =
                self.provider.call(&agent.services().outbound, dialogue.as_mut(), is_last, &client.cancelled).await;
            self.steps_worked += usize::from(answer.as_ref().map_or_else(|failure| failure.may_have_worked, |_| true));
            self.may_succeed_later = answer.as_ref().is_err_and(|failure| failure.is_transient);
            match answer? {
                Step::Reply { text, is_cut_off } => return Ok(limit_reply(text, is_cut_off)),
                Step::Calls(_) if is_last => break,
                Step::Calls(calls) => {
                    client.report(|| format!("The agent is reading its records ({} tool calls).", calls.len()));
                    dialogue.add_results(tools.answer(calls).await);
                }
            }
        }
        Err(ErrorCode::ProviderError
            .with_message(format!("The model was still calling tools after {RUN_STEPS} steps, which is the limit.")))
    }

    async fn pay_for(&mut self, step: usize) -> Result<()> {
        let credits = self.agent.credits();
        let mut transaction = self.agent.begin().await?;
        if let Some(earlier) = self.charges[..step - 1].last() {
            credits.settle(&mut transaction, *earlier, true).await?;
        }
        let next = match step > self.charges.len() {
            true => Some(credits.reserve(&mut transaction, self.run.id, self.provider.credits_per_call).await?),
            false => None,
        };
        run::keep_running(self.agent, &mut transaction, self.run.id).await?;
        self.agent.commit(transaction, self.run.id).await?;
        self.charges.extend(next);
        Ok(())
    }

    /// Stores the outcome and settles the open reservations in one transaction.
    pub async fn finish(self, outcome: Result<Reply>) -> Result<Run> {
        let mut transaction = self.agent.begin().await?;
        for (index, charge) in self.charges.iter().enumerate() {
            self.agent.credits().settle(&mut transaction, *charge, index < self.steps_worked).await?;
        }
        let run = run::finish(self.agent, &mut transaction, self.run.id, outcome.as_ref()).await?;
        self.agent.commit(transaction, self.run.id).await?;
        run.ok_or_else(|| Error::not_found("agent"))
    }
}

fn limit_reply(mut text: String, is_cut_off: bool) -> Reply {
    let excess = text.char_indices().nth(TEXT_CHARS).map(|(index, _)| index);
    text.truncate(excess.unwrap_or(text.len()));
    Reply { text, is_cut_off: is_cut_off || excess.is_some() }
}
