//! Evaluates Rego policies in a child process.
//!
//! The interpreter cannot be interrupted inside a built-in function, and a failed allocation aborts the whole process.
//! So each organization's policies run in a separate process, which has resource limits and can be killed.

mod child;
mod compile;
mod evaluator;
mod functions;
mod process;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

pub use child::{ARGUMENT, run_child};
pub use evaluator::Evaluators;
pub use process::PolicyProcess;

/// One policy's source. The first line that the parent sends to the child is a JSON list of these.
#[derive(Serialize, Deserialize, sqlx::FromRow)]
pub struct Source {
    pub name: String,
    pub source: String,
}

/// A set of policies, with a precomputed digest that is used to look up their evaluator on each call.
pub struct Sources {
    pub list: Arc<[Source]>,
    digest: [u8; 32],
}

impl From<Vec<Source>> for Sources {
    fn from(list: Vec<Source>) -> Self {
        Self { digest: Sha256::digest(serde_json::json!(list).to_string()).into(), list: list.into() }
    }
}

/// The child's reply to each line: the denial messages (empty if the call is allowed), or an error.
pub type Verdict = Result<Vec<String>, String>;
