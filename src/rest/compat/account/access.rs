//! Converts the 1.8 format's `spec.allWorkspaces` and `spec.workspaceAssignments` to the native `workspaceIds`.

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value, json};

use super::mask::Mask;
use crate::primitives::error::{Error, Result};

pub const ALL_WORKSPACES: &str = "spec.allWorkspaces";
pub const ASSIGNMENTS: &str = "spec.workspaceAssignments";

#[derive(Default, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct AccessFields {
    /// Whether the key can access every workspace, including future ones. Selects the 1.8 format.
    all_workspaces: Option<bool>,
    /// The workspaces that the key can access. Selects the 1.8 format.
    workspace_assignments: Option<Vec<Assignment>>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Assignment {
    #[schemars(length(min = 1))]
    workspace_id: String,
}

pub enum Access {
    All,
    Only(Vec<String>),
    /// The key keeps its list of workspaces. A key that had all workspaces gets an empty list.
    NotAll,
}

impl AccessFields {
    /// Returns the access that the request asks for, if it asks for any. A field that the mask names and the body leaves
    /// out is false or empty. A wider entry such as `spec` does not clear them, since the 0.84 format has no such fields.
    pub fn requested(&self, mask: &Mask) -> Result<Option<Access>> {
        let all = self.all_workspaces.filter(|_| mask.allows(ALL_WORKSPACES));
        let assignments = self.workspace_assignments.as_deref().filter(|_| mask.allows(ASSIGNMENTS));
        match (
            all.or(mask.names(ALL_WORKSPACES).then_some(false)),
            assignments.or(mask.names(ASSIGNMENTS).then_some(&[])),
        ) {
            (Some(true), Some([_, ..])) => Err(Error::invalid(
                ASSIGNMENTS,
                format!(
                    "would not limit the key, because `{ALL_WORKSPACES}` is true. Empty the list, or set that to false"
                ),
            )),
            (Some(true), _) => Ok(Some(Access::All)),
            (_, Some(list)) => Ok(Some(Access::Only(list.iter().map(|it| it.workspace_id.clone()).collect()))),
            (Some(false), None) => Ok(Some(Access::NotAll)),
            (None, None) => Ok(None),
        }
    }

    pub fn is_given(&self) -> bool {
        self.all_workspaces.is_some() || self.workspace_assignments.is_some()
    }
}

impl Access {
    pub fn workspace_ids(&self) -> Value {
        match self {
            Self::All => Value::Null,
            Self::Only(ids) => json!(ids),
            Self::NotAll => json!([]),
        }
    }
}

/// Makes a native error about `workspaceIds` name this format's field.
pub fn name_assignments(error: Error) -> Error {
    Error { message: error.message.replace("`workspaceIds", &format!("`{ASSIGNMENTS}")).into(), ..error }
}
