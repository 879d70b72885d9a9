//! What surrounds a page: the navigation, and the flash.

use askama::Template;
use axum::http::StatusCode;
use axum::response::{Html, IntoResponse, Response};

use super::cell::{Link, text};
use super::flash::Flash;
use super::page::{Block, Page};
use super::request::ConsoleRequest;
use crate::client_setup::Setup;
use crate::primitives::error::Error;

/// A label, a path under `/console`, and the operation that a person must be allowed to see it.
type Entry = (&'static str, &'static str, &'static str);

const MAIN: &[Entry] = &[
    ("Overview", "", "account.read"),
    ("Agents", "/agents", "agent.list"),
    ("Drafts", "/drafts", "draft.list"),
    ("Signups", "/signups", "signup.list"),
    ("Audit", "/audit", "audit.list"),
];

const SETTINGS: &[Entry] = &[
    ("API Keys", "/settings/api-keys", "api_key.list"),
    ("Team", "/settings/team", "team.list"),
    ("Workspaces", "/settings/workspaces", "workspace.list"),
    ("Integrations", "/settings/integrations", "integration.list"),
    ("Inboxes", "/settings/inboxes", "inbox.list"),
    ("Domains", "/settings/domains", "domain.list"),
    ("Webhooks", "/settings/webhooks", "webhook.list"),
    ("Contacts", "/settings/contacts", "contact.list"),
    ("Notes", "/settings/notes", "note.list"),
    ("Policies", "/settings/policies", "policy.list"),
    ("OIDC issuers", "/settings/issuers", "oidc_issuer.list"),
    ("Plan", "/settings/plan", "plan.read"),
    ("Organization", "/settings/organization", "organization.read"),
];

#[derive(Template)]
#[template(path = "layout.html")]
struct Layout<'a> {
    page: &'a Page,
    flash: Option<&'a Flash>,
    setups: Vec<(&'static str, Setup)>,
    email: Option<String>,
    main: Vec<Link>,
    settings: Vec<Link>,
}

fn links(request: Option<&ConsoleRequest>, entries: &[Entry]) -> Vec<Link> {
    let Some(request) = request else { return Vec::new() };
    let link = |(label, path, _): &Entry| {
        let href = format!("/console{path}");
        let is_current = request.path == href || (!path.is_empty() && request.path.starts_with(&href));
        Link { is_current, ..Link::new(*label, href) }
    };
    entries.iter().filter(|(.., action)| request.may(action)).map(link).collect()
}

pub fn render(request: Option<&ConsoleRequest>, status: u16, page: &Page, flash: Option<&Flash>) -> Response {
    let layout = Layout {
        page,
        flash,
        setups: flash.zip(request).map(|(flash, request)| flash.setups(request.settings())).unwrap_or_default(),
        email: request.and_then(ConsoleRequest::me).map(|me| text(&me["email"])),
        main: links(request, MAIN),
        settings: links(request, SETTINGS),
    };
    match layout.render() {
        Ok(html) => (StatusCode::from_u16(status).unwrap_or_default(), Html(html)).into_response(),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, Error::internal(error).to_string()).into_response(),
    }
}

pub fn failure(request: Option<&ConsoleRequest>, error: &Error) -> Response {
    render(request, error.code.http_status(), &Page::of_error(error), None)
}
