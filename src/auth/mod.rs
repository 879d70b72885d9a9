//! Who is calling, and what they may do.

mod background;
mod call;
mod caller;
mod confirmation;
mod gate;
mod handle;
mod identify;
mod password;
mod rate_limit;
mod requirement;
mod scope;
mod secret;
mod session;

pub use background::NoInput;
pub use call::{Call, Line, Origin};
pub use caller::{Caller, Role};
pub use confirmation::{Confirmation, Consent};
pub use gate::{Arguments, Gate, Input, admit};
pub use handle::{AccountHandle, Admitted, AgentHandle, Handle, Visitor};
pub use password::hash_password;
pub use rate_limit::Allowance;
pub use requirement::{Demand, Effect, Requirement, Rule};
pub use scope::{Grants, KeyKind, Scope};
pub use secret::{KeySecret, SecretHash, random_base62};
pub use session::Session;
