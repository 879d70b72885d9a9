//! Running Rego in a child process.
//!
//! An interpreter cannot be stopped inside a builtin, and a failed allocation ends the whole process. So
//! each organization's policies get a process of their own, which can be limited and killed.

mod child;
mod compile;
mod evaluator;
mod functions;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

pub use child::{ARGUMENT, run_child};
pub use evaluator::{Evaluator, Evaluators};

/// The parent's first line to the child is a list of these. Each further line is an input.
#[derive(Serialize, Deserialize, sqlx::FromRow)]
pub struct Source {
    pub name: String,
    pub source: String,
}

/// A set of policies, with a digest that stands for it on each call.
pub struct Sources {
    pub list: Arc<[Source]>,
    digest: [u8; 32],
}

impl From<Vec<Source>> for Sources {
    fn from(list: Vec<Source>) -> Self {
        Self { digest: Sha256::digest(serde_json::json!(list).to_string()).into(), list: list.into() }
    }
}

/// The child's answer to each line: the messages of the rules that deny, or why there is no verdict.
pub type Verdict = Result<Vec<String>, String>;
