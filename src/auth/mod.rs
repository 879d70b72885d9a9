//! Who is calling, and what they may do.

mod background;
mod call;
mod caller;
mod confirmation;
mod gate;
mod handle;
mod identify;
mod jwks;
mod key_row;
mod lobby;
mod oidc;
mod password;
mod policy;
mod rate_limit;
mod requirement;
mod scope;
mod secret;
mod session;
mod throttle;

pub use background::NoInput;
pub use call::{Call, Line, Origin};
pub use caller::{Caller, Limits, Role};
pub use confirmation::{Confirmation, Consent};
pub use gate::{Arguments, Ask, Gate, Input, admit};
pub use handle::{AccountHandle, Admitted, AgentHandle, Handle, OwnKey, Visitor};
pub use lobby::Lobby;
pub use oidc::ClaimPatterns;
pub use password::{check_new_password, generate_password, hash_password};
pub use policy::Resource;
pub use rate_limit::Allowance;
pub use requirement::{Demand, Effect, Requirement, Rule};
pub use scope::{Grants, KeyKind, Scope, ScopeSet};
pub use secret::{KeySecret, SecretHash, random_base62};
pub use session::Session;
