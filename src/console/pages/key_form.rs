use super::prelude::*;
use super::{AGENTS, KEYS, keys};
use crate::auth::{KeyKind, ScopePatterns, ScopeSet};
use crate::features::keys::Preset;

/// Adds the key settings that the create, edit and OAuth consent forms share.
pub async fn with_settings(request: &ConsoleRequest, form: Form, kind: KeyKind, offered: ScopeSet) -> Result<Form> {
    let mut form = form.card("", "").fields(&["name"]);
    if form.operation.schemas().input["properties"].get("preset").is_some() {
        let presets = [(Preset::Ide, "IDE"), (Preset::Ci, "CI job"), (Preset::Customer, "Customer")];
        let presets = presets.map(|(preset, label)| Choice { value: preset.to_string(), label: label.to_owned() });
        form = form.fields(&["preset"]).with_choices("preset", "Custom", &presets).with_help(
            "preset",
            "Each preset can chat with the agent. A customer's key reads only its own conversations, and needs a spend cap.",
        );
    }
    form = form
        .fields(&["scopes", "spendCapCredits", "spendCapPeriod", "expiresAt"])
        .in_money(request.currency().await?)
        .with_scopes(kind, offered);
    if kind == KeyKind::Account {
        let workspaces = request.choices(&catalog::LIST_WORKSPACES).await?;
        form = form.fields(&["workspaceIds"]).with_choices(
            "workspaceIds",
            "All, including future workspaces",
            &workspaces,
        );
    }
    Ok(form
        .collapsed_fields(&["allowedIps", "rateLimitPerMinute", "confirmation", "description", "labels", "externalId"])
        .redirect(format!("{KEYS}/{{id}}")))
}

pub async fn new(request: &ConsoleRequest, agent_id: Option<&str>) -> Result<Page> {
    let (kind, form, page) = match agent_id {
        Some(id) => {
            let agent = request.invoke(&catalog::GET_AGENT, json!({ "agentId": id })).await?;
            let page =
                Page::new(format!("New key for {}", text(&agent["name"])), "This key can access only this agent.");
            let form = Form::button(request, "Create key", &catalog::CREATE_AGENT_KEY, json!({ "agentId": id }));
            (KeyKind::Agent, form, page.back_to("API & MCP", format!("{AGENTS}/{}/settings/api", text(&agent["id"]))))
        }
        None => {
            let page =
                Page::new("New account key", "This key can access the account, limited by its scopes and workspaces.");
            (
                KeyKind::Account,
                Form::button(request, "Create key", &catalog::CREATE_ACCOUNT_KEY, json!({})),
                page.back_to("API Keys", KEYS),
            )
        }
    };
    let form = with_settings(request, form, kind, ScopeSet::matching(|_| true)).await?;
    Ok(page.with_all(
        form.with_values(&json!({ "scopes": ScopePatterns::default_for(kind) }))
            .with_flash("Key created.")
            .or_notice("Only admins can create keys."),
    ))
}

pub async fn edit(request: &ConsoleRequest, id: &str) -> Result<Page> {
    let mut key = request.invoke(&catalog::GET_API_KEY, json!({ "keyId": id })).await?;
    let (kind, scopes) = keys::scopes_of(&key);
    key["scopes"] = json!(ScopePatterns::exactly(scopes));
    let form = with_settings(
        request,
        Form::button(request, "Save", &catalog::UPDATE_API_KEY, json!({ "keyId": id })),
        kind,
        scopes,
    )
    .await?;
    let (name, key_path) = (text(&key["name"]), format!("{KEYS}/{}", text(&key["id"])));
    Ok(Page::new(format!("Edit {name}"), "Changes take effect on the key's next request.")
        .back_to(&name, key_path)
        .with_all(form.editing(&key).or_notice("Only admins can edit keys.")))
}
