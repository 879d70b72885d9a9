use std::sync::LazyLock;

use schemars::JsonSchema;
use serde::Deserialize;

use super::MAY_READ;
use super::contact::{self, Contact, ContactParams, SELECT};
use super::grants::GRANTED;
use crate::auth::{AccountHandle, AgentHandle, CallerHandle, Effect, Input, OperationSpec, Requirement, Scope};
use crate::operation::{Operation, Route};
use crate::primitives::address;
use crate::primitives::error::Result;
use crate::primitives::limits::NAME_CHARS;
use crate::services::search::Index;
use crate::store::Query;
use crate::store::pagination::{Page, Paging};

#[derive(Deserialize, JsonSchema)]
struct Search {
    /// Words or prefixes from the name, company, labels or emails; or part of a phone number.
    #[schemars(length(max = NAME_CHARS))]
    query: Option<String>,
    #[serde(flatten)]
    paging: Paging,
}

impl<H> Input<H> for Search {}

impl Search {
    fn narrow<'a>(&self, handle: &CallerHandle, query: Query<'a>) -> Query<'a> {
        let input = self.query.as_deref().unwrap_or_default();
        let digits: String = input.chars().filter(char::is_ascii_digit).collect();
        if digits.len() < 3 || input.contains(char::is_alphabetic) {
            return Index::Contacts.by_prefixes(query, Some(input));
        }
        // Search for a phone number as one word, ignoring spacing. Leading zeros are dropped from a long number,
        // because they depend on where it is dialled from.
        let part = || if digits.len() > 6 { digits.trim_start_matches('0').to_owned() } else { digits.clone() };
        let number = address::phone(input, handle.services().settings.phone_region).unwrap_or_else(|_| part());
        Index::Contacts.by_prefixes(query, Some(&number))
    }
}

pub static SEARCH_CONTACTS: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "contact.list",
        title: "Search contacts",
        description: "Finds contacts, ignoring case and accents. Without `query` it lists them, newest first.",
        requirement: MAY_READ,
        effect: Effect::Read,
    };
    Operation::new(spec, of_account).route(Route::ok("GET /v1/contacts")).account_tool("search_contacts")
});

async fn of_account(account: AccountHandle, search: Search) -> Result<Page<Contact>> {
    search.paging.read(search.narrow(&account, account.sql(SELECT)), account.organization_id()).await
}

pub static GET_AGENT_CONTACTS: LazyLock<Operation<AgentHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "agent.contact.list",
        title: "Search the agent's contacts",
        description: "Finds contacts among those that are granted to the agent, ignoring case and accents. Without `query` it lists them.",
        requirement: Requirement::AgentOrAccount(Scope::AgentContactsRead, Scope::ReadContacts),
        effect: Effect::Read,
    };
    Operation::new(spec, of_agent)
        .route(Route::ok("GET /v1/agents/{agentId}/contacts"))
        .agent_tool("get_agent_contacts")
});

async fn of_agent(agent: AgentHandle, search: Search) -> Result<Page<Contact>> {
    search.paging.read(search.narrow(&agent, agent.sql(SELECT).push(GRANTED)), agent.id()).await
}

pub static GET_CONTACT: LazyLock<Operation<AccountHandle>> = LazyLock::new(|| {
    let spec = OperationSpec {
        action: "contact.read",
        title: "Read a contact",
        description: "Returns one contact.",
        requirement: MAY_READ,
        effect: Effect::Read,
    };
    Operation::new(spec, read).route(Route::ok("GET /v1/contacts/{contactId}"))
});

async fn read(account: AccountHandle, params: ContactParams) -> Result<Contact> {
    contact::select(&account, params.contact_id).one_or_not_found("contact").await
}
