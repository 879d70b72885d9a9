//! Who is calling, and what they may do.

mod authn;
mod authorize;
mod background;
mod checks;
mod handle;
mod model;
mod state;

pub use authn::oauth_token::{Ticket, TicketKind};
pub use authn::password::{check_new_password, generate_password, hash_password};
pub use authn::session::{Session, subject_of};
pub use authn::{has_ended, identify, next_call, resume};
pub use authorize::{Ask, Handle, Input, NoInput, admit, on_behalf_of};
pub use background::{own_work, own_work_on};
pub use handle::{AccountHandle, Admitted, AgentHandle, Lobby, OwnKey, Visitor};
pub use model::caller::{Caller, Limits};
pub use model::mcp_path::McpPath;
pub use model::policy_input::Resource;
pub use model::request::{Arguments, Confirmation, Consent, Line, Origin};
pub use model::requirement::{Demand, Effect, Requirement, Rule};
pub use model::scope::{Grants, KeyKind, Role, Scope, ScopeSet};
pub use model::secret::{KeySecret, SecretHash, random_base62};
pub use state::Gate;
pub use state::cached::ClaimPatterns;
pub use state::call::Call;
pub use state::rate_limit::Allowance;
