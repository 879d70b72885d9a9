use super::KEYS;
use super::parts::*;
use crate::catalog;

const ISSUERS: &str = "/console/settings/issuers";

pub async fn list(request: &ConsoleRequest) -> Result<Page> {
    let list = request.page_of(&catalog::LIST_ISSUERS, json!({}), &[]).await?;
    let example = json!({ "rules": [{ "claims": { "sub": "repo:OWNER/REPOSITORY:*" }, "scopes": ["read:agents"] }] });
    let register = Form::button(request, "Register issuer", &catalog::CREATE_ISSUER, json!({}))
        .dialog("New OIDC issuer", "")
        .fields(&["issuer", "audience", "rules"])
        .folded_fields(&["jwksUrl"])
        .starting_with(&example);
    let table = Table::new(&list, ["Issuer", "Audience", "Rules"], |it| {
        [
            Cell::link(it, "issuer", ISSUERS),
            Cell::from(&it["audience"]),
            Cell::of(items(&it["rules"]).len().to_string()),
        ]
    });
    Ok(Page::new("OIDC issuers", "CI and Kubernetes jobs call with their own tokens, and store no key.")
        .with_buttons([register.primary().then(format!("{ISSUERS}/{{id}}"))])
        .with(
            table
                .or("No issuers yet. Register GitHub Actions or your cluster to do without stored keys.")
                .paged(request),
        ))
}

pub async fn one(request: &ConsoleRequest, id: &str) -> Result<Page> {
    let issuer = request.invoke(&catalog::GET_ISSUER, json!({ "issuerId": id })).await?;
    let button = |label, operation| Form::button(request, label, operation, json!({ "issuerId": id }));
    let rules = Table::new(&issuer["rules"], ["Rule", "Claims", "Gives", "Status"], |rule| {
        let gives = if rule["role"].is_string() { Cell::from(&rule["role"]) } else { Cell::codes(&rule["scopes"], 3) };
        [
            Cell::link(rule, "name", KEYS),
            Cell::codes(&json!(text(&rule["claims"])), 1),
            gives,
            Cell::status(&rule["status"]),
        ]
    });
    Ok(Page::new(
        text(&issuer["issuer"]),
        "The first rule that matches decides. Each is edited and revoked like a key.",
    )
    .under("OIDC issuers", ISSUERS)
    .with_buttons([
        button("Replace rules", &catalog::UPDATE_ISSUER)
            .dialog("Replace the rules", "The present ones are revoked. Each needs claims, and scopes or a role.")
            .fields(&["rules"])
            .requiring("rules")
            .starting_with(&json!({ "rules": as_given(&issuer["rules"])? })),
        button("Delete", &catalog::DELETE_ISSUER)
            .confirming(&issuer["issuer"], "Its tokens are refused at once.")
            .saying("The issuer is deleted.")
            .then(ISSUERS),
    ])
    .with(rules.titled("Rules"))
    .with(
        button("Save", &catalog::UPDATE_ISSUER).card("Settings", "").fields(&["audience", "jwksUrl"]).editing(&issuer),
    ))
}

/// The rules that are in force, as one would send them to make them again.
fn as_given(rules: &Value) -> Result<Vec<Value>> {
    let known = &catalog::UPDATE_ISSUER.schemas().input["properties"]["rules"]["items"]["properties"];
    let given = |rule: &Value| {
        let mut fields = rule.as_object().cloned().unwrap_or_default();
        fields.retain(|name, value| known.get(name).is_some() && !value.is_null());
        if fields.contains_key("role") {
            fields.shift_remove("scopes");
        }
        fields.into()
    };
    Ok(items(rules).iter().filter(|rule| rule["status"] == "active").map(given).collect())
}
