//! Which page is at which path.

mod agent;
mod agents;
mod approvals;
mod audit;
mod consent;
mod contacts;
mod domains;
mod inboxes;
mod integrations;
mod issuers;
mod key;
mod key_form;
mod keys;
mod organization;
mod overview;
mod policies;
mod sign_in;
mod team;
mod webhooks;

use futures::FutureExt;

use super::page::Page;
use super::visit::Visit;
use crate::primitives::error::{Code, Result};

pub const LOGIN: &str = "/console/login";
const INVITATION: &str = "/console/invitation";
const AGENTS: &str = "/console/agents";
const KEYS: &str = "/console/settings/api-keys";

pub fn is_public(path: &str) -> bool {
    [LOGIN, INVITATION].contains(&path)
}

pub async fn at(visit: &Visit) -> Result<Page> {
    let segments: Vec<&str> = visit.path.split('/').skip(2).collect();
    let page = match segments[..] {
        ["login"] => return Ok(sign_in::login(visit, "/console".to_owned())),
        ["invitation"] => return Ok(sign_in::invitation(visit)),
        ["profile"] => return Ok(sign_in::profile(visit)),
        ["authorize"] => consent::page(visit).boxed(),
        [] => overview::page(visit).boxed(),
        ["agents"] => agents::list(visit).boxed(),
        ["agents", id] => agent::chat(visit, id).boxed(),
        ["agents", id, "conversations"] => agent::conversations(visit, id).boxed(),
        ["agents", id, "conversations", conversation] => agent::conversation(visit, id, conversation).boxed(),
        ["agents", id, "activity"] => agent::activity(visit, id).boxed(),
        ["agents", id, "settings"] => agent::settings(visit, id).boxed(),
        ["agents", id, "settings", "api"] => agent::keys(visit, id).boxed(),
        ["agents", id, "settings", "api", "new"] => key_form::new(visit, Some(id)).boxed(),
        ["drafts"] => approvals::drafts(visit).boxed(),
        ["drafts", id] => approvals::draft(visit, id).boxed(),
        ["signups"] => approvals::signups(visit).boxed(),
        ["audit"] => audit::page(visit).boxed(),
        ["settings"] | ["settings", "api-keys"] => keys::list(visit).boxed(),
        ["settings", "api-keys", "new"] => key_form::new(visit, None).boxed(),
        ["settings", "api-keys", id] => key::page(visit, id).boxed(),
        ["settings", "api-keys", id, "edit"] => key_form::edit(visit, id).boxed(),
        ["settings", "team"] => team::people(visit).boxed(),
        ["settings", "workspaces"] => team::workspaces(visit).boxed(),
        ["settings", "integrations"] => integrations::list(visit).boxed(),
        ["settings", "inboxes"] => inboxes::list(visit).boxed(),
        ["settings", "inboxes", id] => inboxes::one(visit, id).boxed(),
        ["settings", "domains"] => domains::list(visit).boxed(),
        ["settings", "domains", id] => domains::one(visit, id).boxed(),
        ["settings", "webhooks"] => webhooks::list(visit).boxed(),
        ["settings", "webhooks", id] => webhooks::one(visit, id).boxed(),
        ["settings", "contacts"] => contacts::list(visit).boxed(),
        ["settings", "contacts", id] => contacts::one(visit, id).boxed(),
        ["settings", "notes"] => contacts::notes(visit).boxed(),
        ["settings", "notes", id] => contacts::note(visit, id).boxed(),
        ["settings", "policies"] => policies::list(visit).boxed(),
        ["settings", "policies", id] => policies::one(visit, id).boxed(),
        ["settings", "issuers"] => issuers::list(visit).boxed(),
        ["settings", "issuers", id] => issuers::one(visit, id).boxed(),
        ["settings", "plan"] => organization::plan(visit).boxed(),
        ["settings", "organization"] => organization::settings(visit).boxed(),
        _ => return Err(Code::NotFound.because("There is no such page.")),
    };
    page.await
}

/// What nearly every page is made of.
mod parts {
    pub use serde_json::{Value, json};

    pub use crate::console::cell::{Badge, Cell, Choice, Link, Tone, items, text};
    pub use crate::console::form::{Form, Outcome};
    pub use crate::console::page::{Block, Page};
    pub use crate::console::table::Table;
    pub use crate::console::visit::Visit;
    pub use crate::primitives::error::Result;
}
