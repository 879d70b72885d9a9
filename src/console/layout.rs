//! Renders a page inside the shared layout, with the navigation and the flash message.

use askama::Template;
use axum::http::StatusCode;
use axum::response::{Html, IntoResponse, Response};

use super::cell::{Link, text};
use super::flash::Flash;
use super::page::{Block, Page};
use super::request::ConsoleRequest;
use crate::catalog;
use crate::client_setup::Setup;
use crate::operation::Declaration;
use crate::primitives::error::Error;

/// A navigation entry: its label, its path under `/console`, and the operation that a user needs in order to see it.
type Entry = (&'static str, &'static str, &'static Declaration);

fn main_entries() -> Vec<Entry> {
    vec![
        ("Overview", "", &catalog::GET_ACCOUNT),
        ("Agents", "/agents", &catalog::LIST_AGENTS),
        ("Drafts", "/drafts", &catalog::LIST_DRAFTS),
        ("Signups", "/signups", &catalog::LIST_SIGNUPS),
        ("Audit log", "/audit", &catalog::LIST_AUDIT),
    ]
}

fn settings_entries() -> Vec<Entry> {
    vec![
        ("API Keys", "/settings/api-keys", &catalog::LIST_API_KEYS),
        ("Team", "/settings/team", &catalog::LIST_TEAM),
        ("Workspaces", "/settings/workspaces", &catalog::LIST_WORKSPACES),
        ("Integrations", "/settings/integrations", &catalog::LIST_INTEGRATIONS),
        ("Inboxes", "/settings/inboxes", &catalog::LIST_INBOXES),
        ("Domains", "/settings/domains", &catalog::LIST_DOMAINS),
        ("Webhooks", "/settings/webhooks", &catalog::LIST_WEBHOOKS),
        ("Contacts", "/settings/contacts", &catalog::SEARCH_CONTACTS),
        ("Notes", "/settings/notes", &catalog::SEARCH_NOTES),
        ("Policies", "/settings/policies", &catalog::LIST_POLICIES),
        ("OIDC issuers", "/settings/issuers", &catalog::LIST_ISSUERS),
        ("Plan", "/settings/plan", &catalog::GET_PLAN),
        ("Organization", "/settings/organization", &catalog::GET_ORGANIZATION),
    ]
}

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
    entries.iter().filter(|(.., operation)| request.may(operation)).map(link).collect()
}

pub fn render(request: Option<&ConsoleRequest>, status: u16, page: &Page, flash: Option<&Flash>) -> Response {
    let layout = Layout {
        page,
        flash,
        setups: flash.zip(request).map(|(flash, request)| flash.setups(request.settings())).unwrap_or_default(),
        email: request.and_then(ConsoleRequest::me).map(|me| text(&me["email"])),
        main: links(request, &main_entries()),
        settings: links(request, &settings_entries()),
    };
    match layout.render() {
        Ok(html) => (StatusCode::from_u16(status).unwrap_or_default(), Html(html)).into_response(),
        Err(error) => (StatusCode::INTERNAL_SERVER_ERROR, Error::internal(error).to_string()).into_response(),
    }
}

pub fn failure(request: Option<&ConsoleRequest>, error: &Error) -> Response {
    render(request, error.code.http_status(), &Page::of_error(error), None)
}
