//! A key in the 1.8 format. Its SDK rejects null in most fields, so absent text is empty.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Serialize;

use super::creator::Creator;
use crate::features::keys::NamedWorkspace;
use crate::primitives::id::{OrganizationId, WorkspaceId};
use crate::primitives::time::Time;
use crate::rest::compat::native::{Key, compat_key_id};

#[derive(Serialize, JsonSchema)]
pub struct KeyReply {
    metadata: Metadata,
    spec: Spec,
    /// `STATE_ENABLED`, or `STATE_DISABLED` for a revoked or expired key.
    state: &'static str,
    info: Info,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Metadata {
    id: String,
    account_id: OrganizationId,
    name: String,
    /// For a key, the id of its creator.
    profile_id: String,
    external_id: String,
    labels: BTreeMap<String, String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    created_at: Option<Time>,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Spec {
    /// The secret. It is empty except in the replies to create and rotate.
    token: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    description: Option<String>,
    permissions: Vec<String>,
    all_workspaces: bool,
    /// Empty if `allWorkspaces` is true.
    workspace_assignments: Vec<Assignment>,
    /// True for the organization's system key.
    default: bool,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Assignment {
    workspace_id: WorkspaceId,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Info {
    created_by: Profile,
    /// The workspaces that the key can access.
    workspaces: Vec<Metadata>,
    /// A Keyward extension: `active`, `revoked` or `expired`.
    status: String,
}

#[derive(Serialize, JsonSchema)]
struct Profile {
    metadata: Metadata,
    spec: ProfileSpec,
}

#[derive(Serialize, JsonSchema)]
struct ProfileSpec {
    #[serde(rename = "type")]
    kind: &'static str,
    email: String,
    name: String,
}

impl KeyReply {
    pub(super) fn new(key: Key, creator: Creator, workspaces: Vec<NamedWorkspace>, account_id: OrganizationId) -> Self {
        let metadata = |id, name, profile_id| Metadata {
            id,
            account_id,
            name,
            profile_id,
            external_id: String::new(),
            labels: BTreeMap::new(),
            created_at: None,
        };
        let all_workspaces = key.has_all_workspaces();
        let assigned = workspaces.iter().filter(|_| !all_workspaces);
        Self {
            metadata: Metadata {
                external_id: key.external_id.unwrap_or_default(),
                labels: key.labels,
                created_at: Some(key.created_at),
                ..metadata(compat_key_id(key.id), key.name, creator.id.clone())
            },
            spec: Spec {
                token: key.key.unwrap_or_default(),
                description: key.description,
                permissions: key.scopes,
                all_workspaces,
                workspace_assignments: assigned.map(|workspace| Assignment { workspace_id: workspace.id }).collect(),
                default: key.system,
            },
            state: if key.status == "active" { "STATE_ENABLED" } else { "STATE_DISABLED" },
            info: Info {
                created_by: Profile {
                    metadata: metadata(creator.id.clone(), creator.name.clone(), creator.id),
                    spec: ProfileSpec {
                        kind: creator.kind,
                        email: creator.email.unwrap_or_default(),
                        name: creator.name,
                    },
                },
                workspaces: workspaces
                    .into_iter()
                    .map(|it| metadata(it.id.to_string(), it.name, String::new()))
                    .collect(),
                status: key.status,
            },
        }
    }
}
