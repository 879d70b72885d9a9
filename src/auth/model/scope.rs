//! Scopes, and what may be granted to a key.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::primitives::error::{Error, Result};
use crate::primitives::id::AgentId;
use crate::primitives::string_enum::{StringEnum, string_enum};

string_enum! {
    /// In ascending order of rights.
    pub enum Role {
        Viewer = "viewer",
        Member = "member",
        Admin = "admin",
        Owner = "owner",
    }
}

impl Role {
    pub fn scopes(self) -> ScopeSet {
        ScopeSet::matching(|scope| scope.kind() == KeyKind::Account && (self > Self::Viewer || scope.only_reads()))
    }
}

string_enum! {
    pub enum KeyKind {
        Account = "account",
        Agent = "agent",
    }
}

string_enum! {
    /// New scopes go last: the rollups store each by its position.
    pub enum Scope {
        ReadAgents = "read:agents",
        WriteAgents = "write:agents",
        TriggerAgents = "trigger:agents",
        ReadContacts = "read:contacts",
        WriteContacts = "write:contacts",
        ReadMessages = "read:messages",
        WriteMessages = "write:messages",
        SendMessages = "messages:send",
        ReadInboxes = "read:inboxes",
        WriteInboxes = "write:inboxes",
        ReadWebhooks = "read:webhooks",
        WriteWebhooks = "write:webhooks",
        ReadIntegrations = "integrations:read",
        ManageIntegrations = "integrations:manage",
        ReadDomains = "read:domains",
        WriteDomains = "write:domains",
        ReadBilling = "read:billing",
        ReadAccount = "read:account",
        ReadActivity = "read:activity",
        ReadApiKeys = "read:api_keys",
        AgentConfigRead = "agent:config:read",
        AgentConversationsRead = "agent:conversations:read",
        AgentActivityRead = "agent:activity:read",
        AgentConfigWrite = "agent:config:write",
        AgentTrigger = "agent:trigger",
        AgentMessagesSend = "agent:messages:send",
        AgentContactsRead = "agent:contacts:read",
        AgentNotesRead = "agent:notes:read",
    }
}

const LEGACY: &str = "*";
const ALL_READS: &str = "read:*";
const ALL_ON_AGENTS: &str = "*:agents";
const NEVER_GRANTED: [&str; 3] = [LEGACY, "write:billing", "write:api_keys"];

impl KeyKind {
    pub fn of(agent_id: Option<AgentId>) -> Self {
        if agent_id.is_some() { Self::Agent } else { Self::Account }
    }
}

impl Scope {
    pub fn kind(self) -> KeyKind {
        if self.as_str().starts_with("agent:") { KeyKind::Agent } else { KeyKind::Account }
    }

    /// The account scope that allows the same as this agent scope.
    pub fn for_account(self) -> Self {
        match self {
            Self::AgentConfigRead => Self::ReadAgents,
            Self::AgentConversationsRead => Self::ReadMessages,
            Self::AgentActivityRead => Self::ReadActivity,
            Self::AgentConfigWrite => Self::WriteAgents,
            Self::AgentTrigger => Self::TriggerAgents,
            Self::AgentMessagesSend => Self::SendMessages,
            Self::AgentContactsRead | Self::AgentNotesRead => Self::ReadContacts,
            account => account,
        }
    }

    pub fn only_reads(self) -> bool {
        self.as_str().split(':').any(|part| part == "read")
    }

    fn is_met_by(self, grant: &str) -> bool {
        match grant {
            LEGACY => self.kind() == KeyKind::Account,
            ALL_READS => self.as_str().starts_with("read:"),
            ALL_ON_AGENTS => self.as_str().ends_with(":agents"),
            exact => self.as_str() == exact,
        }
    }
}

/// The scopes that a caller meets, with wildcards spelt out.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct ScopeSet(u32);

impl ScopeSet {
    pub fn matching(test: impl Fn(Scope) -> bool) -> Self {
        Self(Scope::ALL.iter().filter(|scope| test(**scope)).fold(0, |bits, scope| bits | 1 << *scope as u32))
    }

    pub fn contains(self, scope: Scope) -> bool {
        self.0 & 1 << scope as u32 != 0
    }

    pub fn iter(self) -> impl Iterator<Item = Scope> {
        Scope::ALL.iter().copied().filter(move |scope| self.contains(*scope))
    }

    pub fn bits(self) -> i64 {
        self.0.into()
    }

    pub fn from_bits(bits: i64) -> Self {
        Self(bits as u32)
    }
}

/// As OAuth writes a list of scopes.
impl std::fmt::Display for ScopeSet {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.iter().map(StringEnum::as_str).collect::<Vec<_>>().join(" "))
    }
}

/// A key's scopes as they were granted, wildcards included.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(transparent)]
pub struct ScopePatterns(Vec<String>);

impl ScopePatterns {
    pub fn default_for(kind: KeyKind) -> Self {
        let scopes = match kind {
            KeyKind::Account => [Scope::ReadAgents, Scope::ReadContacts, Scope::ReadAccount],
            KeyKind::Agent => [Scope::AgentConfigRead, Scope::AgentConversationsRead, Scope::AgentActivityRead],
        };
        Self(scopes.map(|scope| scope.to_string()).into())
    }

    /// What an agent needs to act as itself: the defaults, sending, and what it is granted.
    pub fn of_identity() -> Self {
        let more = [Scope::AgentMessagesSend, Scope::AgentContactsRead, Scope::AgentNotesRead];
        Self([Self::default_for(KeyKind::Agent).0, more.map(|scope| scope.to_string()).into()].concat())
    }

    /// All that a person of this role could do with a key.
    pub fn of_role(role: Role) -> Result<Self> {
        match role {
            Role::Viewer | Role::Member => Ok(Self::exactly(role.scopes())),
            _ => Err(Error::invalid(
                "role",
                format!(
                    "cannot be {role}: no key acts above a member. To give automation an admin's rights, use workload identity (POST /v1/oidc_issuers)"
                ),
            )),
        }
    }

    pub fn exactly(scopes: ScopeSet) -> Self {
        Self(scopes.iter().map(|scope| scope.to_string()).collect())
    }

    /// Checks what someone asked to grant. Everything that makes or edits a key comes through here.
    pub fn checked(kind: KeyKind, typed: &[String]) -> Result<Self> {
        if typed.is_empty() {
            return Err(Error::invalid(
                "scopes",
                "is empty. List at least one, or leave it out for the read-only defaults",
            ));
        }
        let mut grants = Vec::new();
        for text in typed {
            let grant = text.trim().to_ascii_lowercase();
            check(kind, &grant)
                .map_err(|problem| Error::invalid("scopes", format!("holds `{}`, {problem}", text.trim())))?;
            if !grants.contains(&grant) {
                grants.push(grant);
            }
        }
        Ok(Self(grants))
    }

    /// As [`ScopePatterns::checked`], but an account key from another system may keep its `*`.
    pub fn imported(kind: KeyKind, typed: &[String]) -> Result<Self> {
        match kind == KeyKind::Account && typed.iter().any(|grant| grant.trim() == LEGACY) {
            true => Ok(Self(vec![LEGACY.to_owned()])),
            false => Self::checked(kind, typed),
        }
    }

    pub fn is_legacy(&self) -> bool {
        self.0.iter().any(|grant| grant == LEGACY)
    }

    pub fn scopes(&self, kind: KeyKind) -> ScopeSet {
        ScopeSet::matching(|scope| scope.kind() == kind && self.0.iter().any(|grant| scope.is_met_by(grant)))
    }

    /// The first of these grants that `current` does not cover.
    pub fn beyond(&self, current: &Self) -> Option<&str> {
        let is_covered = |grant: &String| match Scope::parse(grant) {
            Ok(scope) => current.0.iter().any(|held| scope.is_met_by(held)),
            // A wildcard also stands for scopes that do not exist yet, so no list of scopes covers it.
            Err(_) => current.is_legacy() || current.0.contains(grant),
        };
        self.0.iter().find(|grant| !is_covered(grant)).map(String::as_str)
    }
}

fn check(kind: KeyKind, grant: &str) -> Result<(), String> {
    if NEVER_GRANTED.contains(&grant) {
        return Err("which can never be granted to a key".to_owned());
    }
    let belongs_to = match Scope::parse(grant) {
        Ok(scope) => scope.kind(),
        Err(_) if [ALL_READS, ALL_ON_AGENTS].contains(&grant) => KeyKind::Account,
        Err(_) if grant.contains('*') => {
            return Err(format!("but the only wildcards are `{ALL_READS}` and `{ALL_ON_AGENTS}`, on account keys"));
        }
        Err(_) => {
            let known = Scope::ALL.iter().filter(|scope| scope.kind() == kind).map(|scope| scope.as_str());
            return Err(format!("which is not a scope. An {kind} key takes {}", known.collect::<Vec<_>>().join(", ")));
        }
    };
    if belongs_to == kind { Ok(()) } else { Err(format!("which is for {belongs_to} keys, and this is an {kind} key")) }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::{select, subsequence};

    use super::*;
    use crate::primitives::proptest_support::for_all;

    fn account_grants() -> impl Strategy<Value = Vec<String>> {
        let scopes = Role::Owner.scopes().iter().map(StringEnum::as_str);
        subsequence(scopes.chain([ALL_READS, ALL_ON_AGENTS]).map(String::from).collect::<Vec<_>>(), 1..8)
    }

    #[test]
    fn case_spaces_and_repeats_change_nothing() {
        for_all((account_grants(), r"[ \t\n]{0,2}"), |(clean, space)| {
            let typed: Vec<_> =
                clean.iter().chain(&clean).map(|grant| format!("{space}{}{space}", grant.to_uppercase())).collect();
            assert_eq!(ScopePatterns::checked(KeyKind::Account, &typed).unwrap().0, clean);
        });
    }

    #[test]
    fn only_a_scope_of_the_keys_own_kind_or_a_known_wildcard_is_granted() {
        let part = "(read|write|agents?|config|trigger|messages|api_keys|billing|[*]|)";
        let typed = prop::string::string_regex(&format!("{part}(:{part}){{0,2}}")).unwrap();
        for_all((typed, select(KeyKind::ALL)), |(typed, kind)| {
            let is_scope = Scope::ALL.iter().any(|scope| scope.as_str() == typed && scope.kind() == kind);
            let is_wildcard = kind == KeyKind::Account && ["read:*", "*:agents"].contains(&typed.as_str());
            assert_eq!(ScopePatterns::checked(kind, &[typed]).is_ok(), is_scope || is_wildcard);
        });
    }

    #[test]
    fn what_is_not_beyond_a_key_gives_it_no_new_scope() {
        for_all((account_grants(), account_grants()), |(held, more)| {
            let (held, wanted) = (ScopePatterns(held.clone()), ScopePatterns([&held[1..], &more[..1]].concat()));
            let is_within =
                wanted.scopes(KeyKind::Account).iter().all(|scope| held.scopes(KeyKind::Account).contains(scope));
            assert!(wanted.beyond(&held).is_some() || is_within);
            assert_eq!(ScopePatterns::exactly(held.scopes(KeyKind::Account)).beyond(&held), None);
        });
    }

    /// `key_calls.scopes_used` stores these bits, so moving a scope would change the meaning of stored usage.
    #[test]
    fn each_scope_keeps_its_stored_bit() {
        let bits = [
            (0, "read:agents"),
            (1, "write:agents"),
            (2, "trigger:agents"),
            (3, "read:contacts"),
            (4, "write:contacts"),
            (5, "read:messages"),
            (6, "write:messages"),
            (7, "messages:send"),
            (8, "read:inboxes"),
            (9, "write:inboxes"),
            (10, "read:webhooks"),
            (11, "write:webhooks"),
            (12, "integrations:read"),
            (13, "integrations:manage"),
            (14, "read:domains"),
            (15, "write:domains"),
            (16, "read:billing"),
            (17, "read:account"),
            (18, "read:activity"),
            (19, "read:api_keys"),
            (20, "agent:config:read"),
            (21, "agent:conversations:read"),
            (22, "agent:activity:read"),
            (23, "agent:config:write"),
            (24, "agent:trigger"),
            (25, "agent:messages:send"),
            (26, "agent:contacts:read"),
            (27, "agent:notes:read"),
        ];
        for (bit, name) in bits {
            assert_eq!(ScopeSet::matching(|scope| scope.as_str() == name).bits(), 1 << bit, "{name}");
            assert_eq!(ScopeSet::from_bits(1 << bit).to_string(), name);
        }
        assert_eq!(Scope::ALL.len(), bits.len(), "add the new scope to this list");
    }

    #[test]
    fn a_wildcard_covers_only_the_account_scopes_that_it_spells() {
        let covered = |pattern: &str, kind| ScopePatterns(vec![pattern.to_owned()]).scopes(kind).to_string();
        assert_eq!(covered(ALL_ON_AGENTS, KeyKind::Account), "read:agents write:agents trigger:agents");
        assert_eq!(
            covered(ALL_READS, KeyKind::Account),
            "read:agents read:contacts read:messages read:inboxes read:webhooks read:domains read:billing read:account read:activity read:api_keys"
        );
        for pattern in [LEGACY, ALL_READS, ALL_ON_AGENTS] {
            assert_eq!(covered(pattern, KeyKind::Agent), "", "{pattern}");
        }
    }

    #[test]
    fn a_viewer_has_only_the_read_scopes_and_no_role_has_an_agent_scope() {
        let viewer = Role::Viewer.scopes();
        assert!(viewer.contains(Scope::ReadAgents) && viewer.contains(Scope::ReadIntegrations));
        for scope in [Scope::WriteAgents, Scope::TriggerAgents, Scope::SendMessages, Scope::ManageIntegrations] {
            assert!(!viewer.contains(scope) && Role::Member.scopes().contains(scope), "{scope}");
        }
        assert_eq!(Role::Owner.scopes(), ScopeSet::matching(|scope| scope.kind() == KeyKind::Account));
    }
}
