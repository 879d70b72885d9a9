use super::parts::*;
use super::{AGENTS, KEYS, keys};
use crate::auth::{KeyKind, ScopePatterns, ScopeSet};

pub async fn with_terms(request: &ConsoleRequest, form: Form, kind: KeyKind, offered: ScopeSet) -> Result<Form> {
    let workspaces =
        if kind == KeyKind::Account { request.choices(&catalog::LIST_WORKSPACES).await? } else { Vec::new() };
    Ok(form
        .card("", "")
        .fields(&["name", "scopes", "spendCapCredits", "spendCapPeriod", "expiresAt", "workspaceIds"])
        .with_scopes(kind, offered)
        .choosing("workspaceIds", "All, now and later", &workspaces)
        .folded_fields(&["allowedIps", "rateLimitPerMinute", "confirmation", "description", "labels", "externalId"])
        .then(format!("{KEYS}/{{id}}")))
}

pub async fn new(request: &ConsoleRequest, agent_id: Option<&str>) -> Result<Page> {
    let (kind, form, page) = match agent_id {
        Some(id) => {
            let agent = request.invoke(&catalog::GET_AGENT, json!({ "agentId": id })).await?;
            let page =
                Page::new(format!("New key for {}", text(&agent["name"])), "It reaches this agent and nothing else.");
            let form = Form::button(request, "Create key", &catalog::CREATE_AGENT_KEY, json!({ "agentId": id }));
            (KeyKind::Agent, form, page.under("API & MCP", format!("{AGENTS}/{}/settings/api", text(&agent["id"]))))
        }
        None => {
            let page = Page::new("New account key", "It reaches the account, within its scopes and workspaces.");
            (
                KeyKind::Account,
                Form::button(request, "Create key", &catalog::CREATE_ACCOUNT_KEY, json!({})),
                page.under("API Keys", KEYS),
            )
        }
    };
    let form = with_terms(request, form, kind, ScopeSet::matching(|_| true)).await?;
    Ok(page.with_all(
        form.starting_with(&json!({ "scopes": ScopePatterns::default_for(kind) }))
            .saying("The key is made.")
            .or_notice("Only an admin makes keys."),
    ))
}

pub async fn edit(request: &ConsoleRequest, id: &str) -> Result<Page> {
    let mut key = request.invoke(&catalog::GET_API_KEY, json!({ "keyId": id })).await?;
    let (kind, held) = keys::scopes_of(&key);
    key["scopes"] = json!(ScopePatterns::exactly(held));
    let form = with_terms(
        request,
        Form::button(request, "Save", &catalog::UPDATE_API_KEY, json!({ "keyId": id })),
        kind,
        held,
    )
    .await?;
    let (name, home) = (text(&key["name"]), format!("{KEYS}/{}", text(&key["id"])));
    Ok(Page::new(format!("Edit {name}"), "A change holds from the very next request.")
        .under(&name, home)
        .with_all(form.editing(&key).or_notice("Only an admin edits keys.")))
}
