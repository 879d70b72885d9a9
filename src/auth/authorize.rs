//! The gate. Every operation, over every transport, passes through [`admit`].

use std::any::{Any, TypeId};
use std::sync::Arc;

use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::authn::oidc::Issuer;
use super::authn::session::Person;
use super::checks::confirmation;
use super::checks::policy::Policies;
use super::handle::{Handle, Pass};
use super::model::caller::Caller;
use super::model::policy_input::Resource;
use super::model::requirement::{Demand, Effect, Requirement, Rule};
use super::model::secret::SecretHash;
use super::state::call::{Call, Line};
use super::state::jwks::IssuerKeys;
use super::state::login_throttle::Throttle;
use super::state::rate_limit::RateLimiter;
use crate::primitives::error::{Code, Error, Result};
use crate::primitives::id::{self, AgentId, KeyId, OrganizationId, UserId, WorkspaceId};
use crate::services::rego::Evaluators;
use crate::services::{Services, audit};
use crate::store::{Epoch, Remembered, Store};

const REMEMBERED_ROWS: u64 = 20_000;

pub type Arguments = serde_json::Map<String, Value>;

pub struct Gate {
    pub(super) store: Store,
    pub services: Services,
    pub(super) audit: audit::Queue,
    pub(super) rate_limiter: RateLimiter,
    pub(super) sign_ins: Throttle,
    pub(super) keys: Remembered<SecretHash, Arc<Caller>>,
    pub(super) keys_by_id: Remembered<KeyId, Arc<Caller>>,
    pub(super) issuers: Remembered<String, Arc<[Issuer]>>,
    pub(super) issuer_keys: IssuerKeys,
    pub(super) policies: Remembered<OrganizationId, Arc<Policies>>,
    pub(super) evaluators: Evaluators,
    pub(super) people: Remembered<UserId, Person>,
    pub(super) agent_rows: Remembered<(AgentId, TypeId), Arc<dyn Any + Send + Sync>>,
    agent_homes: Remembered<AgentId, (OrganizationId, WorkspaceId)>,
}

/// The input of an operation whose handler takes the handle `H`.
pub trait Input<H>: DeserializeOwned + JsonSchema + Send + Sync + 'static {
    /// What this particular input needs beyond the operation's own requirement.
    fn demands(&self) -> Vec<Demand> {
        Vec::new()
    }

    /// What will change or be spent, for the person who is asked to confirm.
    fn consequence(&self, _handle: &H) -> impl Future<Output = Result<String>> + Send {
        std::future::ready(Ok(String::new()))
    }
}

/// What a call asks of an operation.
pub struct Ask<'a> {
    pub rule: &'a Rule,
    pub arguments: &'a Arguments,
    /// The tool that this is or would be, so that a policy on tools holds over REST too.
    pub tool: Option<&'static str>,
    pub line: Line,
}

/// Decides a call. On success the handler gets its handle, which exists nowhere else, and its input.
///
/// `read` is lazy so that a caller without the scope learns nothing from validation errors.
pub async fn admit<H: Handle, I: Input<H>>(
    call: &Call,
    Ask { rule, arguments, tool, line }: Ask<'_>,
    read: impl FnOnce() -> Result<I>,
) -> Result<(H, I)> {
    let Some((caller, epoch)) = call.identified().filter(|_| rule.requirement != Requirement::Public) else {
        return match rule.requirement {
            Requirement::Public => Ok((H::grant(Pass::anonymous(call, line))?, read()?)),
            _ => Err(Code::Unauthorized.because("This needs a key. Send it as `Authorization: Bearer KEY`.")),
        };
    };
    let gate = call.gate();
    // Noted first, so that a denial shows what was asked for.
    call.edit_entry(|entry| {
        entry.agent_id = entry.agent_id.or_else(|| id_argument(arguments, "agentId"));
        entry.resource_id = named_resource(arguments);
    });

    let is_own_key = matches!(rule.requirement, Requirement::AdminOrOwnKey | Requirement::AdminOrOwnKeyOrMaker)
        && names_own_key(&caller, arguments);
    if !is_own_key && !caller.meets(rule.requirement) && !gate.is_maker(&caller, rule, arguments).await? {
        return Err(caller.refusal(rule.requirement, "This"));
    }

    // In a read of the account, `agentId` is only a filter. In a change, it is what will be changed.
    let changes_an_agent =
        rule.effect != Effect::Read && arguments.get("agentId").is_some_and(|id| !id.is_null() && id != "");
    let agent_id = match H::IS_FOR_ONE_AGENT || changes_an_agent {
        true => Some(gate.target_agent(&caller, epoch, arguments).await.inspect_err(|error| call.deny(error))?),
        false => None,
    };
    call.edit_entry(|entry| entry.agent_id = agent_id.or(entry.agent_id));

    let resource = Resource { agent_id, workspace_id: None, tool };
    gate.enforce_policies(&caller, epoch, call.origin(), rule, arguments, resource).await?;

    let input = read()?;
    let demands = input.demands();
    caller.check(&demands)?;
    let needed =
        demands.iter().fold(rule.requirement.scopes().bits(), |bits, demand| bits | demand.requirement.scopes().bits());
    call.edit_entry(|entry| entry.scopes_used |= needed);

    let consent = line.consent.clone();
    let handle = H::grant(Pass::identified(call, line, agent_id))?;
    // A key that gives itself up or replaces its secret needs nobody's leave.
    if !is_own_key && rule.requirement != Requirement::AnyKey && confirmation::is_needed(&caller, rule) {
        Box::pin(confirmation::obtain(call, &caller, rule, arguments, consent, input.consequence(&handle))).await?;
    }
    call.note_admission(*rule, resource);
    Ok((handle, input))
}

fn id_argument<T: std::str::FromStr>(arguments: &Arguments, name: &str) -> Option<T> {
    arguments.get(name)?.as_str()?.parse().ok()
}

/// Only what has the form of an id, since anything else may be a secret.
fn named_resource(arguments: &Arguments) -> Option<String> {
    let mut named = arguments.iter().rev().filter(|(name, _)| name.ends_with("Id") && *name != "agentId");
    named.find_map(|(_, id)| id.as_str().filter(|id| id::is_well_formed(id)).map(id::in_canonical_case))
}

/// Whether the caller is an account key with a secret, other than the system key, that asks about itself.
fn names_own_key(caller: &Caller, arguments: &Arguments) -> bool {
    let is_ordinary = caller.agent_id.is_none()
        && caller.terms.secret_hash.is_some()
        && caller.key.as_ref().is_some_and(|key| !key.is_system);
    is_ordinary && id_argument::<KeyId>(arguments, "keyId") == caller.actor.key_id()
}

impl Gate {
    pub fn new(store: Store, services: Services, audit: audit::Queue) -> Arc<Self> {
        Arc::new(Self {
            rate_limiter: RateLimiter::new(services.settings.rate_limit_per_minute),
            sign_ins: Throttle::new(),
            keys: Remembered::new(REMEMBERED_ROWS),
            keys_by_id: Remembered::new(REMEMBERED_ROWS),
            issuers: Remembered::new(REMEMBERED_ROWS),
            issuer_keys: IssuerKeys::new(),
            policies: Remembered::new(REMEMBERED_ROWS),
            evaluators: Evaluators::new(),
            people: Remembered::new(REMEMBERED_ROWS),
            agent_rows: Remembered::new(REMEMBERED_ROWS),
            agent_homes: Remembered::new(REMEMBERED_ROWS),
            store,
            services,
            audit,
        })
    }

    /// Whether the caller may still mint, and made the key that the request names.
    async fn is_maker(&self, caller: &Caller, rule: &Rule, arguments: &Arguments) -> Result<bool> {
        if rule.requirement != Requirement::AdminOrOwnKeyOrMaker || !caller.meets(Requirement::AdminOrMinter) {
            return Ok(false);
        }
        let query = self.store.sql("SELECT id FROM api_keys WHERE id = $1 AND minted_by = $2");
        query.bind(id_argument::<KeyId>(arguments, "keyId")).bind(caller.actor).exists().await
    }

    /// Ends the policy processes that have been idle.
    pub fn tidy(&self) {
        self.evaluators.tidy();
    }

    /// An agent key's agent comes from its row. Anyone else names one, and must be able to see it.
    async fn target_agent(&self, caller: &Caller, epoch: Epoch, arguments: &Arguments) -> Result<AgentId> {
        if let Some(own) = caller.agent_id {
            return Ok(own);
        }
        if !arguments.contains_key("agentId") {
            return Err(Error::invalid("agentId", "is required"));
        }
        let named: AgentId = id_argument(arguments, "agentId").ok_or_else(|| Error::not_found("agent"))?;
        self.visible_agent(caller, epoch, named).await
    }

    pub(super) async fn visible_agent(&self, caller: &Caller, epoch: Epoch, named: AgentId) -> Result<AgentId> {
        match self.home_of(named, epoch).await? {
            Some((organization, workspace)) if organization == caller.organization_id && caller.sees(workspace) => {
                Ok(named)
            }
            _ => Err(Error::not_found("agent")),
        }
    }

    pub(super) async fn home_of(&self, id: AgentId, epoch: Epoch) -> Result<Option<(OrganizationId, WorkspaceId)>> {
        let load = async {
            self.store.sql("SELECT organization_id, workspace_id FROM agents WHERE id = $1").bind(id).optional().await
        };
        self.agent_homes.get_or_load(epoch, id, load).await
    }
}
