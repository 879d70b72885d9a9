//! `/v1/account/api_keys`, in the shape of Cadenya.

mod changes;
mod keys;
mod reply;
mod workspaces;

use super::Translation;
use crate::operation::Route;

const ECHOED: &[&str] = &[
    "metadata.id",
    "metadata.accountId",
    "metadata.profileId",
    "metadata.createdAt",
    "spec.token",
    "spec.system",
    "info",
];

const SPELLINGS: &[(&str, &str)] = &[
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
    let update = &["api_key.update"];
    let all = [
        Translation::new(Route::created("POST /v1/account/api_keys"), "Make a key", &["api_key.create"], keys::create)
            .ignoring(ECHOED),
        Translation::new(Route::ok("GET /v1/account/api_keys"), "List keys", &["api_key.list"], keys::list),
        Translation::new(Route::ok("GET /v1/account/api_keys/{keyId}"), "Read a key", &["api_key.read"], keys::read),
        Translation::new(Route::ok("PATCH /v1/account/api_keys/{keyId}"), "Change a key", update, keys::update)
            .ignoring(ECHOED),
        Translation::new(
            Route::no_content("DELETE /v1/account/api_keys/{keyId}"),
            "Delete a key",
            &["api_key.delete"],
            keys::delete,
        ),
        Translation::new(
            Route::ok("PUT /v1/account/api_keys/{keyId}/rotate"),
            "Rotate a key",
            &["api_key.rotate"],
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
            &["api_key.read"],
            workspaces::list,
        ),
    ];
    all.map(|translation| translation.spelling(SPELLINGS)).into()
}
