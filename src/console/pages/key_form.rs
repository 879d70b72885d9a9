use super::parts::*;
use super::{AGENTS, KEYS, keys};
use crate::auth::{Grants, KeyKind, ScopeSet};

pub async fn with_terms(visit: &Visit, form: Form, kind: KeyKind, offered: ScopeSet) -> Result<Form> {
    let workspaces = if kind == KeyKind::Account { visit.choices("workspace.list").await? } else { Vec::new() };
    Ok(form
        .card("", "")
        .fields(&["name", "scopes", "spendCapCredits", "spendCapPeriod", "expiresAt", "workspaceIds"])
        .with_scopes(kind, offered)
        .choosing("workspaceIds", "All, now and later", &workspaces)
        .folded_fields(&["allowedIps", "rateLimitPerMinute", "confirmation", "description", "labels", "externalId"])
        .then(format!("{KEYS}/{{id}}")))
}

pub async fn new(visit: &Visit, agent_id: Option<&str>) -> Result<Page> {
    let (kind, form, page) = match agent_id {
        Some(id) => {
            let agent = visit.invoke("agent.read", json!({ "agentId": id })).await?;
            let page =
                Page::new(format!("New key for {}", text(&agent["name"])), "It reaches this agent and nothing else.");
            let form = Form::button(visit, "Create key", "agent.api_key.create", json!({ "agentId": id }));
            (KeyKind::Agent, form, page.under("API & MCP", format!("{AGENTS}/{}/settings/api", text(&agent["id"]))))
        }
        None => {
            let page = Page::new("New account key", "It reaches the account, within its scopes and workspaces.");
            (
                KeyKind::Account,
                Form::button(visit, "Create key", "api_key.create", json!({})),
                page.under("API Keys", KEYS),
            )
        }
    };
    let form = with_terms(visit, form, kind, ScopeSet::matching(|_| true)).await?;
    Ok(page.with_all(
        form.starting_with(&json!({ "scopes": Grants::default_for(kind) }))
            .saying("The key is made.")
            .or_notice("Only an admin makes keys."),
    ))
}

pub async fn edit(visit: &Visit, id: &str) -> Result<Page> {
    let mut key = visit.invoke("api_key.read", json!({ "keyId": id })).await?;
    let (kind, held) = keys::scopes_of(&key);
    key["scopes"] = json!(Grants::exactly(held));
    let form =
        with_terms(visit, Form::button(visit, "Save", "api_key.update", json!({ "keyId": id })), kind, held).await?;
    let (name, home) = (text(&key["name"]), format!("{KEYS}/{}", text(&key["id"])));
    Ok(Page::new(format!("Edit {name}"), "A change holds from the very next request.")
        .under(&name, home)
        .with_all(form.editing(&key).or_notice("Only an admin edits keys.")))
}
