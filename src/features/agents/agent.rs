use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::auth::{ExtraRequirement, Requirement, Scope};
use crate::primitives::id::{AgentId, IntegrationId, WorkspaceId};
use crate::primitives::limits::DEFAULT_RUN_STEPS;
use crate::primitives::string_enum::string_enum;
use crate::primitives::text::cut;
use crate::primitives::time::Time;
use crate::store::Query;
use crate::store::pagination::Listed;

string_enum! {
    pub enum AgentStatus {
        Active = "active",
        Paused = "paused",
    }
}

string_enum! {
    pub enum AutonomyMode {
        Draft = "draft",
        Delayed = "delayed",
        Auto = "auto",
    }
}

#[derive(Clone, Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
pub struct Agent {
    pub id: AgentId,
    #[serde(flatten)]
    #[sqlx(flatten)]
    pub config: Config,
    /// True if a list truncated the text fields. Read the agent by id for the full text.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    #[sqlx(skip)]
    pub truncated: bool,
    pub created_at: Time,
    pub updated_at: Time,
}

/// The agent's editable settings, which can be restored to an earlier version.
#[derive(Clone, PartialEq, Serialize, Deserialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
pub struct Config {
    pub name: String,
    pub description: String,
    pub instructions: String,
    pub tone: String,
    pub status: AgentStatus,
    pub autonomy_mode: AutonomyMode,
    pub integration_id: Option<IntegrationId>,
    pub model: Option<String>,
    pub workspace_id: WorkspaceId,
    /// The most model calls in one run.
    #[serde(default = "default_max_steps")]
    #[schemars(extend("x-detail" = true))]
    pub max_steps: i64,
}

/// A version that an earlier release stored has no `maxSteps`.
fn default_max_steps() -> i64 {
    DEFAULT_RUN_STEPS
}

impl Config {
    pub fn named(name: &str, workspace_id: WorkspaceId) -> Self {
        Self {
            name: name.trim().to_owned(),
            description: String::new(),
            instructions: String::new(),
            tone: String::new(),
            status: AgentStatus::Active,
            autonomy_mode: AutonomyMode::Draft,
            integration_id: None,
            model: None,
            workspace_id,
            max_steps: DEFAULT_RUN_STEPS,
        }
    }

    /// Binds `$3` to `$12`, in the order of the fields.
    pub(super) fn bind_to<'a>(&self, query: Query<'a>) -> Query<'a> {
        query
            .bind(&self.name)
            .bind(&self.description)
            .bind(&self.instructions)
            .bind(&self.tone)
            .bind(self.status)
            .bind(self.autonomy_mode)
            .bind(self.integration_id)
            .bind(self.model.as_ref())
            .bind(self.workspace_id)
            .bind(self.max_steps)
    }
}

/// The extra scopes needed to set an autonomy mode or a provider. Without them, a caller could send messages through an
/// unattended agent, or read messages by routing them to a provider that it controls.
pub(super) fn requirements_of(autonomy_mode: Option<AutonomyMode>, chooses_provider: bool) -> Vec<ExtraRequirement> {
    let mut extra_requirements = Vec::new();
    if autonomy_mode.is_some_and(|mode| mode != AutonomyMode::Draft) {
        let cause = "An `autonomyMode` that sends unattended";
        extra_requirements.push(ExtraRequirement { requirement: Requirement::Scope(Scope::SendMessages), cause });
    }
    if chooses_provider {
        let cause = "Choosing `integrationId` or `model`";
        extra_requirements.extend(
            [Scope::ReadIntegrations, Scope::ReadMessages]
                .map(|scope| ExtraRequirement { requirement: Requirement::Scope(scope), cause }),
        );
    }
    extra_requirements
}

impl Listed for Agent {
    type Id = AgentId;

    fn id(&self) -> AgentId {
        self.id
    }

    fn shorten(&mut self, bytes: usize) {
        let Config { description, instructions, tone, .. } = &mut self.config;
        for text in [description, instructions, tone] {
            self.truncated |= cut(text, bytes / 4);
        }
    }
}
