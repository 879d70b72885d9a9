//! A key in the 0.84 format.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Serialize;

use super::creator::Creator;
use crate::features::keys::NamedWorkspace;
use crate::primitives::id::OrganizationId;
use crate::rest::compat::native::{Key, compat_key_id};

const PREVIEWED_WORKSPACES: usize = 5;

#[derive(Serialize, JsonSchema)]
pub struct KeyReply {
    metadata: Metadata,
    spec: Spec,
    info: Info,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Metadata {
    id: String,
    account_id: OrganizationId,
    name: String,
    /// For a key, the id of its creator.
    profile_id: Option<String>,
    external_id: Option<String>,
    labels: BTreeMap<String, String>,
}

impl Metadata {
    pub fn plain(id: String, account_id: OrganizationId, name: String) -> Self {
        Self { id, account_id, name, profile_id: None, external_id: None, labels: BTreeMap::new() }
    }
}

#[derive(Serialize, JsonSchema)]
struct Spec {
    /// The secret. Only create and rotate return it.
    #[serde(skip_serializing_if = "Option::is_none")]
    token: Option<String>,
    description: Option<String>,
    permissions: Vec<String>,
    system: bool,
}

#[derive(Serialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Info {
    created_by: Profile,
    workspaces_preview: Vec<NamedWorkspace>,
    workspaces_total: usize,
    /// A Keyward extension. A revoked or expired key stays in the list until it is deleted.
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
    email: Option<String>,
    name: String,
}

impl KeyReply {
    pub(super) fn new(key: Key, creator: Creator, workspaces: Vec<NamedWorkspace>, account_id: OrganizationId) -> Self {
        let Creator { id, kind, name, email } = creator;
        Self {
            metadata: Metadata {
                profile_id: Some(id.clone()),
                external_id: key.external_id,
                labels: key.labels,
                ..Metadata::plain(compat_key_id(key.id), account_id, key.name)
            },
            spec: Spec { token: key.key, description: key.description, permissions: key.scopes, system: key.system },
            info: Info {
                created_by: Profile {
                    metadata: Metadata {
                        profile_id: Some(id.clone()),
                        ..Metadata::plain(id, account_id, name.clone())
                    },
                    spec: ProfileSpec { kind, email, name },
                },
                workspaces_total: workspaces.len(),
                workspaces_preview: workspaces.into_iter().take(PREVIEWED_WORKSPACES).collect(),
                status: key.status,
            },
        }
    }
}
