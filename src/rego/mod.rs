//! Running Rego in a child process.
//!
//! An interpreter cannot be stopped inside a builtin, and a failed allocation ends the whole process. So
//! each organization's policies get a process of their own, which can be limited and killed.

mod child;
mod compile;
mod evaluator;
mod functions;

use serde::{Deserialize, Serialize};

pub use child::{ARGUMENT, run_child};
pub use evaluator::{Evaluator, Evaluators};

/// The parent's first line to the child is a list of these. Each further line is an input.
#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize, sqlx::FromRow)]
pub struct Source {
    pub name: String,
    pub source: String,
}

/// The child's answer to each line: the messages of the rules that deny, or why there is no verdict.
pub type Verdict = Result<Vec<String>, String>;
