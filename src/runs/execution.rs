//! Carrying a run out: ask the provider, answer its tool calls, and settle every credit.

use super::briefing;
use super::model_tools::ModelTools;
use super::run::{self, Reply, Run};
use crate::auth::AgentHandle;
use crate::credits::Charge;
use crate::error::{Code, Error, Result};
use crate::id::{ConversationId, RunId};
use crate::limits::{RUN_STEPS, TEXT_CHARS};
use crate::operation::Tool;
use crate::providers::{Provider, Step};

pub struct Execution<'a> {
    pub agent: &'a AgentHandle,
    pub run_id: RunId,
    pub conversation_id: ConversationId,
    pub provider: Provider,
    pub tools: &'static [Tool],
    /// The latest reservation. The first is made with the run's row.
    pub charge: Charge,
}

impl Execution<'_> {
    /// Whatever happens, the run's row and its last reservation are settled together.
    pub async fn carry_out(mut self) -> Result<Run> {
        let mut may_have_worked = false;
        let outcome = self.think(&mut may_have_worked).await;

        let mut transaction = self.agent.begin().await?;
        self.agent.credits().settle(&mut transaction, self.charge, may_have_worked).await?;
        let run = run::finish(self.agent, &mut transaction, self.run_id, outcome.as_ref()).await?;
        self.agent.commit(transaction, self.run_id).await?;

        let retry_after_seconds = outcome.err().and_then(|error| error.retry_after_seconds);
        let run = run.ok_or_else(|| Error::not_found("agent"))?;
        run.into_result().map_err(|error| Error { retry_after_seconds, ..error })
    }

    /// `may_have_worked` tracks whether the provider may have earned the latest reservation.
    async fn think(&mut self, may_have_worked: &mut bool) -> Result<Reply> {
        let (agent, line) = (self.agent, self.agent.line());
        let tools = ModelTools::new(agent, self.tools);
        let mut dialogue =
            self.provider.open(briefing::brief(agent, self.run_id, self.conversation_id, tools.specs()).await?);
        for step in 1..=RUN_STEPS {
            if line.hung_up.is_cancelled() {
                return Err(Code::Interrupted.because("The caller hung up, so no further paid call was made."));
            }
            if step > 1 {
                self.reserve_next().await?;
            }
            line.report(|| format!("The agent is thinking (step {step})."));
            let answer = self
                .provider
                .ask(&agent.services().outbound, dialogue.as_mut(), step == RUN_STEPS, &line.hung_up)
                .await;
            *may_have_worked = answer.as_ref().map_or_else(|failure| failure.may_have_worked, |_| true);
            match answer? {
                Step::Reply { text, is_cut_off } => return Ok(bounded(text, is_cut_off)),
                Step::Calls(_) if step == RUN_STEPS => break,
                Step::Calls(calls) => {
                    line.report(|| format!("The agent is reading its records ({} tool calls).", calls.len()));
                    dialogue.add_results(tools.answer(calls).await);
                }
            }
        }
        Err(Code::ProviderError
            .because(format!("The model was still calling tools after {RUN_STEPS} steps, which is the limit.")))
    }

    async fn reserve_next(&mut self) -> Result<()> {
        let credits = self.agent.credits();
        let mut transaction = self.agent.begin().await?;
        credits.settle(&mut transaction, self.charge, true).await?;
        let next = credits.reserve(&mut transaction, self.run_id, self.provider.credits_per_call).await?;
        run::renew_lease(self.agent, &mut transaction, self.run_id).await?;
        self.agent.commit(transaction, self.run_id).await?;
        self.charge = next;
        Ok(())
    }
}

fn bounded(mut text: String, is_cut_off: bool) -> Reply {
    let excess = text.char_indices().nth(TEXT_CHARS).map(|(index, _)| index);
    text.truncate(excess.unwrap_or(text.len()));
    Reply { text, is_cut_off: is_cut_off || excess.is_some() }
}
