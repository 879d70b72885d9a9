//! Saves the sender of an inbound message as a contact.

use super::contact::Contact;
use super::grants;
use crate::auth::AccountHandle;
use crate::primitives::address::Channel;
use crate::primitives::error::Result;
use crate::primitives::id::{AgentId, WorkspaceId};
use crate::services::events::EventKind;
use crate::store::Transaction;

/// Creates a contact for an unknown sender and grants it to the agent. An existing contact is not granted, because
/// anyone can forge a From header with that contact's email address.
pub async fn save_sender_as_contact(
    account: &AccountHandle,
    transaction: &mut Transaction,
    agent_id: AgentId,
    address: &str,
    name: Option<String>,
) -> Result<()> {
    let query = account.sql("SELECT workspace_id FROM agents WHERE organization_id = $1 AND id = $2").bind(agent_id);
    let (workspace_id,): (WorkspaceId,) = query.within(transaction).one_or_not_found("agent").await?;
    let known = account.sql(
        "SELECT id FROM contact_addresses JOIN contacts ON id = contact_id
         WHERE contact_addresses.organization_id = $1 AND address = $2 AND workspace_id = $3",
    );
    if known.bind(address).bind(workspace_id).within(transaction).exists().await? {
        return Ok(());
    }
    let mut contact =
        Contact { name: name.unwrap_or_else(|| address.to_owned()), untrusted: true, ..Contact::blank(workspace_id) };
    let addresses =
        if Channel::of_address(address) == Channel::Email { &mut contact.emails } else { &mut contact.phones };
    addresses.0.push(address.to_owned());
    contact.save(account, transaction, EventKind::ContactCreated).await?;
    grants::insert(account, transaction, contact.id, agent_id).await.map(drop)
}
