//! Who is calling, and what they may do.

mod authn;
mod authorize;
mod background;
mod checks;
mod handle;
mod model;
mod state;

pub use authn::oauth_token::{Ticket, TicketKind};
pub use authn::oidc::ClaimPatterns;
pub use authn::password::{check_new_password, generate_password, hash_password};
pub use authn::session::Session;
pub use authorize::{Arguments, Ask, Gate, Input, admit};
pub use background::NoInput;
pub use checks::confirmation::{Confirmation, Consent};
pub use handle::{AccountHandle, Admitted, AgentHandle, Handle, Lobby, OwnKey, Visitor};
pub use model::caller::{Caller, Limits, Role};
pub use model::mcp_path::McpPath;
pub use model::policy_input::Resource;
pub use model::requirement::{Demand, Effect, Requirement, Rule};
pub use model::scope::{Grants, KeyKind, Scope, ScopeSet};
pub use model::secret::{KeySecret, SecretHash, random_base62};
pub use state::call::{Call, Line, Origin};
pub use state::rate_limit::Allowance;
