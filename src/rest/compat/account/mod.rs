//! `/v1/account/api_keys`, in the format of Cadenya's API.

mod access;
mod changes;
mod custom_methods;
mod keys;
mod list;
mod mask;
mod reply;
mod workspaces;

use super::Translation;
use crate::catalog;
use crate::operation::{Declaration, Route};

const ECHOED: &[&str] = &[
    "metadata.id",
    "metadata.accountId",
    "metadata.profileId",
    "metadata.createdAt",
    "spec.token",
    "spec.system",
    "spec.default",
    "state",
    "info",
];

const FIELD_NAMES: &[(&str, &str)] = &[
    ("name", "metadata.name"),
    ("externalId", "metadata.externalId"),
    ("labels", "metadata.labels"),
    ("description", "spec.description"),
    ("scopes", "spec.permissions"),
    ("workspaceIds", "initialWorkspaceIds"),
    ("addWorkspaceId", "workspaceId"),
    ("removeWorkspaceId", "workspaceId"),
    ("idPrefix", "prefix"),
    ("order", "sortOrder"),
];

pub fn translations() -> Vec<Translation> {
    let update: &[&Declaration] = &[&catalog::UPDATE_API_KEY];
    let all = [
        Translation::new(
            Route::created("POST /v1/account/api_keys"),
            "Make a key",
            &[&catalog::CREATE_ACCOUNT_KEY],
            keys::create,
        )
        .ignoring(ECHOED),
        Translation::new(Route::ok("GET /v1/account/api_keys"), "List keys", &[&catalog::LIST_API_KEYS], list::list),
        Translation::new(
            Route::ok("GET /v1/account/api_keys/{keyId}"),
            "Read a key",
            &[&catalog::GET_API_KEY],
            keys::read,
        ),
        Translation::new(Route::ok("PATCH /v1/account/api_keys/{keyId}"), "Change a key", update, keys::update)
            .ignoring(ECHOED),
        Translation::new(
            Route::no_content("DELETE /v1/account/api_keys/{keyId}"),
            "Delete a key",
            &[&catalog::DELETE_API_KEY],
            keys::delete,
        ),
        Translation::new(
            Route::ok("PUT /v1/account/api_keys/{keyId}/rotate"),
            "Rotate a key",
            &[&catalog::ROTATE_API_KEY],
            keys::rotate,
        ),
        Translation::new(
            Route::ok("POST /v1/account/api_keys/{keyId}/workspaces"),
            "Grant a workspace",
            update,
            workspaces::add,
        ),
        Translation::new(
            Route::no_content("DELETE /v1/account/api_keys/{keyId}/workspaces/{workspaceId}"),
            "Take a workspace away",
            update,
            workspaces::remove,
        ),
        Translation::new(
            Route::ok("GET /v1/account/api_keys/{keyId}/workspaces"),
            "List a key's workspaces",
            &[&catalog::GET_API_KEY],
            workspaces::list,
        ),
    ];
    let all = all.into_iter().chain(custom_methods::translations());
    all.map(|translation| translation.with_field_names(FIELD_NAMES)).collect()
}
