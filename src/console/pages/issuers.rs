use super::KEYS;
use super::prelude::*;
use crate::catalog;

const ISSUERS: &str = "/console/settings/issuers";

pub async fn list(request: &ConsoleRequest) -> Result<Page> {
    let list = request.page_of(&catalog::LIST_ISSUERS, json!({}), &[]).await?;
    let example = json!({ "rules": [{ "claims": { "sub": "repo:OWNER/REPOSITORY:*" }, "scopes": ["read:agents"] }] });
    let register = Form::button(request, "Register issuer", &catalog::CREATE_ISSUER, json!({}))
        .dialog("New OIDC issuer", "")
        .fields(&["issuer", "audience", "rules"])
        .collapsed_fields(&["jwksUrl"])
        .with_values(&example);
    let table = Table::new(&list, ["Issuer", "Audience", "Rules"], |it| {
        [
            Cell::link(it, "issuer", ISSUERS),
            Cell::from(&it["audience"]),
            Cell::of(items(&it["rules"]).len().to_string()),
        ]
    });
    Ok(Page::new("OIDC issuers", "Let CI and Kubernetes jobs authenticate with OIDC tokens instead of stored keys.")
        .with_buttons([register.primary().redirect(format!("{ISSUERS}/{{id}}"))])
        .with(
            table.or("No issuers yet. Register GitHub Actions or your cluster to avoid storing keys.").paged(request),
        ))
}

pub async fn detail(request: &ConsoleRequest, id: &str) -> Result<Page> {
    let issuer = request.invoke(&catalog::GET_ISSUER, json!({ "issuerId": id })).await?;
    let button = |label, operation| Form::button(request, label, operation, json!({ "issuerId": id }));
    let rules = Table::new(&issuer["rules"], ["Rule", "Claims", "Scopes or role", "Status"], |rule| {
        let access = if rule["role"].is_string() { Cell::from(&rule["role"]) } else { Cell::codes(&rule["scopes"], 3) };
        [
            Cell::link(rule, "name", KEYS),
            Cell::codes(&json!(text(&rule["claims"])), 1),
            access,
            Cell::status(&rule["status"]),
        ]
    });
    Ok(Page::new(
        text(&issuer["issuer"]),
        "The first matching rule applies. You can edit or revoke each rule like a key.",
    )
    .back_to("OIDC issuers", ISSUERS)
    .with_buttons([
        button("Replace rules", &catalog::UPDATE_ISSUER)
            .dialog("Replace rules", "This revokes the current rules. Each rule needs claims, plus scopes or a role.")
            .fields(&["rules"])
            .requiring("rules")
            .with_values(&json!({ "rules": as_input(&issuer["rules"])? })),
        button("Delete", &catalog::DELETE_ISSUER)
            .confirming(&issuer["issuer"], "Tokens from this issuer will be rejected immediately.")
            .with_flash("Issuer deleted.")
            .redirect(ISSUERS),
    ])
    .with(rules.titled("Rules"))
    .with(
        button("Save", &catalog::UPDATE_ISSUER).card("Settings", "").fields(&["audience", "jwksUrl"]).editing(&issuer),
    ))
}

/// Converts the active rules to the input that would recreate them.
fn as_input(rules: &Value) -> Result<Vec<Value>> {
    let known = &catalog::UPDATE_ISSUER.schemas().input["properties"]["rules"]["items"]["properties"];
    let to_input = |rule: &Value| {
        let mut fields = rule.as_object().cloned().unwrap_or_default();
        fields.retain(|name, value| known.get(name).is_some() && !value.is_null());
        if fields.contains_key("role") {
            fields.shift_remove("scopes");
        }
        fields.into()
    };
    Ok(items(rules).iter().filter(|rule| rule["status"] == "active").map(to_input).collect())
}
