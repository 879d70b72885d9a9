//! Presets: the settings of an agent key for its three usual holders.

use super::settings::KeySettings;
use crate::auth::{Confirmation, Scope, ScopePatterns, ScopeSet};
use crate::primitives::string_enum::string_enum;
use crate::store::Json;

string_enum! {
    pub enum Preset {
        Ide = "ide",
        Ci = "ci",
        Customer = "customer",
    }
}

impl Preset {
    pub fn scopes(self) -> ScopeSet {
        let reads: &[Scope] = match self {
            Self::Ide => &[Scope::AgentConfigRead, Scope::AgentConversationsRead, Scope::AgentActivityRead],
            Self::Ci => &[Scope::AgentConfigRead],
            Self::Customer => &[],
        };
        ScopeSet::matching(|scope| {
            reads.contains(&scope) || matches!(scope, Scope::AgentTrigger | Scope::AgentRunsRead)
        })
    }

    pub fn apply(self, settings: &mut KeySettings) {
        settings.scopes = Json(ScopePatterns::exactly(self.scopes()));
        // A CI job has no person to ask.
        if self == Self::Ci {
            settings.confirmation = Confirmation::None;
        }
    }
}
