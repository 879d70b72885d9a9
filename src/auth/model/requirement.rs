//! What an operation asks of its caller.

use super::caller::Caller;
use super::scope::{Role, Scope, ScopeSet};
use crate::primitives::actor::Actor;
use crate::primitives::error::{Error, ErrorCode, Result};
use crate::primitives::string_enum::{StringEnum, string_enum};

/// The part of an operation's declaration that has no default.
#[derive(Debug, Clone, Copy)]
pub struct OperationSpec {
    /// One name for the operation, the same in the audit trail over every transport.
    pub action: &'static str,
    pub title: &'static str,
    /// Written for a model: what it does, and when to use it.
    pub description: &'static str,
    pub requirement: Requirement,
    pub effect: Effect,
}

impl OperationSpec {
    pub const fn for_admins(
        action: &'static str,
        title: &'static str,
        description: &'static str,
        effect: Effect,
    ) -> Self {
        Self { action, title, description, requirement: Requirement::Role(Role::Admin), effect }
    }
}

string_enum! {
    pub enum Effect {
        Read = "read",
        /// Only adds.
        Write = "write",
        /// Overwrites, deletes, sends or spends.
        Destructive = "destructive",
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Requirement {
    Public,
    Scope(Scope),
    BothScopes(Scope, Scope),
    /// The first scope from that agent's key, or the second from anyone else.
    AgentOrAccount(Scope, Scope),
    /// A signed-in person with at least this role. No key meets it.
    Role(Role),
    /// An admin, or the account key that the request names, with its current secret.
    AdminOrOwnKey,
    /// As that, or the key that made the one which the request names.
    AdminOrOwnKeyOrParent,
    /// An admin, or an account key with `write:agents` where the organization allows minting.
    AdminOrMinter,
    /// Whoever has shown an inbox's token or Twilio's signature. No key or person meets it.
    Inbox,
    /// Any key, asking about itself. It is all that an unclaimed key meets, and no person does.
    AnyKey,
}

impl Requirement {
    /// The scopes that it names.
    pub fn scopes(self) -> ScopeSet {
        ScopeSet::matching(|scope| match self {
            Self::Scope(one) => scope == one,
            Self::BothScopes(one, other) | Self::AgentOrAccount(one, other) => scope == one || scope == other,
            Self::AdminOrMinter => scope == Scope::WriteAgents,
            _ => false,
        })
    }
}

/// A further requirement that only some input brings with it.
pub struct ExtraRequirement {
    pub requirement: Requirement,
    /// Completes "... needs", as in "Setting `model`".
    pub cause: &'static str,
}

impl Caller {
    pub fn meets(&self, requirement: Requirement) -> bool {
        match requirement {
            Requirement::Public => true,
            Requirement::Scope(scope) => self.scopes.contains(scope),
            Requirement::AgentOrAccount(agent, account) => self.scopes.contains(agent) || self.scopes.contains(account),
            Requirement::BothScopes(first, second) => self.scopes.contains(first) && self.scopes.contains(second),
            Requirement::Inbox => matches!(self.actor, Actor::Inbox(_)),
            Requirement::AnyKey => self.key.is_some(),
            Requirement::Role(role) => self.role >= Some(role),
            Requirement::AdminOrOwnKey | Requirement::AdminOrOwnKeyOrParent => self.role >= Some(Role::Admin),
            Requirement::AdminOrMinter => {
                self.role >= Some(Role::Admin) || self.key.as_ref().is_some_and(|key| key.may_mint)
            }
        }
    }

    pub fn check(&self, extra_requirements: &[ExtraRequirement]) -> Result<()> {
        let unmet = extra_requirements.iter().filter(|demand| !self.meets(demand.requirement));
        let refusal = unmet.map(|unmet| self.refusal(unmet.requirement, unmet.cause)).reduce(|mut first, further| {
            first.missing_scopes.extend(further.missing_scopes);
            first
        });
        refusal.map_or(Ok(()), Err)
    }

    /// Says why `requirement` is not met, and what would help.
    pub(in crate::auth) fn refusal(&self, requirement: Requirement, cause: &str) -> Error {
        let is_agent_key = self.agent_id.is_some();
        let scope = match requirement {
            Requirement::AgentOrAccount(scope, _) if is_agent_key => scope,
            Requirement::AgentOrAccount(_, scope) | Requirement::Scope(scope) => scope,
            Requirement::BothScopes(first, second) => {
                if self.scopes.contains(first) {
                    second
                } else {
                    first
                }
            }
            Requirement::Inbox => {
                return ErrorCode::Forbidden.with_message("This takes the inbox's `inboundToken`, not a key.");
            }
            Requirement::AnyKey => {
                return ErrorCode::Forbidden
                    .with_message("This is about the calling key, and you are signed in. Send a key.");
            }
            Requirement::Role(role) => return self.outranked(role, cause),
            Requirement::AdminOrMinter if self.actor.key_id().is_some() => {
                return ErrorCode::Forbidden.with_message("This needs a signed-in admin. A key may do it only with `write:agents`, where the organization has set `allowKeyMinting`.");
            }
            _ => return self.outranked(Role::Admin, cause),
        };
        let remedy = match self.role {
            None if !scope.only_reads() && self.key.as_ref().is_some_and(|key| key.ceiling == Role::Viewer) => {
                "and this key only reads, since the person who answers for it is a viewer".to_owned()
            }
            Some(role) => format!("which the role {role} does not have. Ask an admin for a higher role"),
            None if is_agent_key && requirement == Requirement::Scope(scope) => {
                "which an agent key cannot hold. Use an account key, or ask an admin".to_owned()
            }
            None => "which this key does not hold. Ask an admin for a key that has it".to_owned(),
        };
        let missing =
            requirement.scopes().iter().filter(|named| named.kind() == scope.kind() && !self.scopes.contains(*named));
        Error {
            missing_scopes: missing.map(StringEnum::as_str).collect(),
            ..ErrorCode::InsufficientScope.with_message(format!("{cause} needs the scope `{scope}`, {remedy}."))
        }
    }

    fn outranked(&self, needed: Role, cause: &str) -> Error {
        ErrorCode::Forbidden.with_message(match self.role {
            Some(role) => format!("{cause} needs the role {needed}, and yours is {role}."),
            None => format!("{cause} needs a signed-in {needed}, not a key. Sign in at POST /v1/auth/login."),
        })
    }
}
