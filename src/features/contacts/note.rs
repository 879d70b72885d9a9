use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::auth::{AccountHandle, Input};
use crate::primitives::id::{ContactId, NoteId, WorkspaceId};
use crate::primitives::text::cut;
use crate::primitives::time::Time;
use crate::store::Query;
use crate::store::pagination::Listed;

pub const SELECT: &str = "SELECT * FROM notes WHERE organization_id = $1";

#[derive(Serialize, JsonSchema, sqlx::FromRow)]
#[serde(rename_all = "camelCase")]
pub struct Note {
    pub id: NoteId,
    pub title: String,
    pub body: String,
    /// True if a list truncated `body`. Read the note by id for the full text.
    #[sqlx(skip)]
    pub truncated: bool,
    pub contact_id: Option<ContactId>,
    pub workspace_id: WorkspaceId,
    pub created_at: Time,
    pub updated_at: Time,
}

impl Listed for Note {
    type Id = NoteId;

    fn id(&self) -> NoteId {
        self.id
    }

    fn shorten(&mut self, bytes: usize) {
        self.truncated = cut(&mut self.body, bytes);
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct NoteParams {
    /// The note's id.
    pub note_id: NoteId,
}

impl Input<AccountHandle> for NoteParams {}

pub fn select(account: &AccountHandle, id: NoteId) -> Query<'_> {
    account.sql(SELECT).and("id =", Some(id))
}
