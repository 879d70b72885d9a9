use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::Deserialize;

use super::MAY_READ;
use super::grants::GRANTED;
use super::note::{self, Note, NoteParams};
use crate::auth::{AccountHandle, AgentHandle, Effect, Input, OperationSpec, Requirement, Scope};
use crate::operation::{Operation, Route};
use crate::primitives::error::Result;
use crate::primitives::id::{ContactId, Id, NoteId};
use crate::primitives::limits::NAME_CHARS;
use crate::services::search::Index;
use crate::store::Query;
use crate::store::pagination::{Page, Paging, start_of};

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Search {
    /// Words or prefixes from the title or the body.
    #[schemars(length(max = NAME_CHARS))]
    query: Option<String>,
    #[serde(flatten)]
    paging: Paging,
    /// Only notes about this contact.
    contact_id: Option<ContactId>,
    /// Only this note, in full.
    note_id: Option<NoteId>,
}

impl<H> Input<H> for Search {}

impl Search {
    fn select(&self) -> String {
        let body = if self.note_id.is_some() { "body".to_owned() } else { start_of("body") };
        format!(
            "SELECT id, title, {body}, contact_id, workspace_id, created_at, updated_at FROM notes WHERE organization_id = $1"
        )
    }

    async fn read_page(&self, notes: Query<'_>, owner: impl Id) -> Result<Page<Note>> {
        let query = Index::Notes.by_prefixes(notes.and("contact_id =", self.contact_id), self.query.as_deref());
        self.paging.read_or_one(query, owner, self.note_id).await
    }
}

pub static SEARCH_NOTES: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "note.list",
        title: "Search notes",
        description: "Finds notes, ignoring case and accents. Without `query` it lists them, newest first.",
        requirement: MAY_READ,
        effect: Effect::Read,
    };
    Operation::new(spec, of_account).route(Route::ok("GET /v1/notes")).account_tool("search_notes")
});

async fn of_account(account: AccountHandle, search: Search) -> Result<Page<Note>> {
    search.read_page(account.sql(search.select()), account.organization_id()).await
}

pub static GET_AGENT_NOTES: LazyLock<Operation<AgentHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "agent.note.list",
        title: "Search the agent's notes",
        description: "Finds notes among those that are granted to the agent, ignoring case and accents. Without `query` it lists them.",
        requirement: Requirement::AgentOrAccount(Scope::AgentNotesRead, Scope::ReadContacts),
        effect: Effect::Read,
    };
    Operation::new(spec, of_agent).route(Route::ok("GET /v1/agents/{agentId}/notes")).agent_tool("get_agent_notes")
});

async fn of_agent(agent: AgentHandle, search: Search) -> Result<Page<Note>> {
    search.read_page(agent.sql(search.select()).push(GRANTED), agent.id()).await
}

pub static GET_NOTE: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "note.read",
        title: "Read a note",
        description: "Returns one note in full.",
        requirement: MAY_READ,
        effect: Effect::Read,
    };
    Operation::new(spec, read).route(Route::ok("GET /v1/notes/{noteId}"))
});

async fn read(account: AccountHandle, params: NoteParams) -> Result<Note> {
    note::select(&account, params.note_id).one_or_not_found("note").await
}
