use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::Deserialize;

use super::contact::{self, Contact};
use super::note::{self, Note, NoteParams};
use super::note_search::GET_NOTE;
use super::{MAY_READ, MAY_WRITE, grants};
use crate::auth::{AccountHandle, Effect, Input, OperationSpec};
use crate::operation::{Operation, Patch, Route};
use crate::primitives::error::{Error, Result};
use crate::primitives::id::{ContactId, Id, NoteId, WorkspaceId};
use crate::primitives::limits::{NAME_CHARS, TEXT_CHARS};
use crate::primitives::time::Time;
use crate::services::search::Index;
use crate::store::Transaction;

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Fields {
    /// A heading.
    #[schemars(length(max = NAME_CHARS))]
    title: Option<String>,
    /// Plain text.
    #[schemars(length(max = TEXT_CHARS))]
    body: Option<String>,
    /// The contact the note is about.
    #[serde(default)]
    contact_id: Patch<ContactId>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct NewNote {
    #[serde(flatten)]
    fields: Fields,
    /// The contact's workspace by default, or else the caller's oldest.
    workspace_id: Option<WorkspaceId>,
}

impl Input<AccountHandle> for NewNote {}

pub static CREATE_NOTE: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "note.create",
        title: "Write a note",
        description: "Saves a note, optionally about a contact. No agent sees it until it is granted to one.",
        requirement: MAY_WRITE,
        effect: Effect::Write,
    };
    Operation::new(spec, create).route(Route::created("POST /v1/notes")).account_tool("create_note")
});

async fn create(account: AccountHandle, new: NewNote) -> Result<Note> {
    let contacts_workspace = workspace_of_contact(&account, &new.fields).await?;
    let workspace_id = account.workspace(new.workspace_id.or(contacts_workspace)).await?;
    let (id, now) = (NoteId::generate(), Time::now());
    let blank = Note {
        id,
        title: String::new(),
        body: String::new(),
        truncated: false,
        contact_id: None,
        workspace_id,
        created_at: now,
        updated_at: now,
    };
    save(&account, account.begin().await?, blank, new.fields, contacts_workspace).await
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Changes {
    /// The note's id.
    note_id: NoteId,
    #[serde(flatten)]
    fields: Fields,
}

impl Input<AccountHandle> for Changes {}

pub static UPDATE_NOTE: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "note.update",
        title: "Change a note",
        description: "Overwrites the given fields of a note.",
        requirement: MAY_WRITE,
        effect: Effect::Destructive,
    };
    Operation::new(spec, update).route(Route::ok("PATCH /v1/notes/{noteId}")).full_result_needs(MAY_READ, &GET_NOTE)
});

async fn update(account: AccountHandle, changes: Changes) -> Result<Note> {
    let contacts_workspace = workspace_of_contact(&account, &changes.fields).await?;
    let mut transaction = account.begin().await?;
    let current =
        note::select(&account, changes.note_id).for_no_key_update(&mut transaction).one_or_not_found("note").await?;
    save(&account, transaction, Note { updated_at: Time::now(), ..current }, changes.fields, contacts_workspace).await
}

pub static DELETE_NOTE: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "note.delete",
        title: "Delete a note",
        description: "Deletes a note.",
        requirement: MAY_WRITE,
        effect: Effect::Destructive,
    };
    Operation::new(spec, |account, params: NoteParams| grants::delete_subject(account, params.note_id))
        .route(Route::no_content("DELETE /v1/notes/{noteId}"))
});

async fn workspace_of_contact(account: &AccountHandle, fields: &Fields) -> Result<Option<WorkspaceId>> {
    match fields.contact_id.value() {
        Some(id) => Ok(Some(
            contact::select(account, *id).one_or_not_found::<Contact>("contact (`contactId`)").await?.workspace_id,
        )),
        None => Ok(None),
    }
}

async fn save(
    account: &AccountHandle,
    mut transaction: Transaction,
    current: Note,
    fields: Fields,
    contacts_workspace: Option<WorkspaceId>,
) -> Result<Note> {
    let note = Note {
        title: fields.title.map_or(current.title, |title| title.trim().to_owned()),
        body: fields.body.unwrap_or(current.body),
        contact_id: fields.contact_id.or(current.contact_id),
        ..current
    };
    if note.title.is_empty() && note.body.trim().is_empty() {
        return Err(Error::invalid("body", "is required, unless there is a `title`"));
    }
    if contacts_workspace.is_some_and(|workspace| workspace != note.workspace_id) {
        return Err(Error::invalid("contactId", "is in another workspace than the note"));
    }
    account
        .sql("INSERT INTO notes (organization_id, id, workspace_id, contact_id, title, body, created_at, updated_at) VALUES ($1, $2, $3, $4, $5, $6, $7, $7)
              ON CONFLICT (id) DO UPDATE SET contact_id = $4, title = $5, body = $6, updated_at = $7")
        .bind(note.id)
        .bind(note.workspace_id)
        .bind(note.contact_id)
        .bind(&note.title)
        .bind(&note.body)
        .bind(note.updated_at)
        .execute(&mut transaction)
        .await?;
    account.index(&mut transaction, Index::Notes, note.id, &format!("{} {}", note.title, note.body)).await?;
    account.commit(transaction, note.id).await?;
    Ok(note)
}
