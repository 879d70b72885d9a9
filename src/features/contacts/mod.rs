//! Contacts and notes, and which agents may see them.

mod contact;
mod contact_changes;
mod contact_search;
mod grants;
mod note;
mod note_changes;
mod note_search;
mod senders;

pub use senders::save_sender_as_contact;

use crate::auth::{Requirement, Scope};
use crate::operation::Operations;

const MAY_READ: Requirement = Requirement::Scope(Scope::ReadContacts);
const MAY_WRITE: Requirement = Requirement::Scope(Scope::WriteContacts);

pub fn operations() -> Operations {
    let operations = Operations::default()
        .account(contact_search::search_contacts())
        .account(contact_search::get_contact())
        .agent(contact_search::get_agent_contacts())
        .account(note_search::search_notes())
        .account(note_search::get_note())
        .agent(note_search::get_agent_notes())
        .account(contact_changes::create_contact())
        .account(contact_changes::update_contact())
        .account(contact_changes::delete_contact())
        .account(note_changes::create_note())
        .account(note_changes::update_note())
        .account(note_changes::delete_note());
    grants::operations().into_iter().fold(operations, Operations::account)
}
