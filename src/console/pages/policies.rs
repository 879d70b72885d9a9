use super::audit;
use super::prelude::*;

const POLICIES: &str = "/console/settings/policies";
const EXAMPLE: &str = r#"deny contains "This key may only chat." if {
    input.subject.api_key_name == "chat-widget"
    input.action != "chat.conversation.message.create"
}"#;

pub async fn list(request: &ConsoleRequest) -> Result<Page> {
    let list = request.page_of(&catalog::LIST_POLICIES, json!({}), &[]).await?;
    let create = Form::button(request, "Add policy", &catalog::CREATE_POLICY, json!({}))
        .dialog("New policy", "")
        .fields(&["name", "source", "enabled"])
        .with_values(&json!({ "source": EXAMPLE, "enabled": true }));
    let table = Table::new(&list, ["Policy", "Status", "Updated"], |it| {
        [Cell::link(it, "name", POLICIES), Cell::status(&status(it)), Cell::time(&it["updatedAt"])]
    });
    Ok(Page::new("Policies", "Rego rules that deny calls, for finer control than scopes give.")
        .with_buttons([create.primary()])
        .with(table.or("No policies yet. Only scopes and roles control access.").paged(request))
        .with(test_form(request, &json!({ "source": EXAMPLE }))))
}

pub async fn detail(request: &ConsoleRequest, id: &str) -> Result<Page> {
    let policy = request.invoke(&catalog::GET_POLICY, json!({ "policyId": id })).await?;
    let button = |label, operation| Form::button(request, label, operation, json!({ "policyId": id }));
    Ok(Page { badges: vec![Badge::of_status(&status(&policy))], ..Page::new(text(&policy["name"]), "") }
        .back_to("Policies", POLICIES)
        .with_buttons([button("Delete", &catalog::DELETE_POLICY)
            .confirming(&policy["name"], "This policy will no longer deny any calls.")
            .with_flash("Policy deleted.")
            .redirect(POLICIES)])
        .with(
            button("Save", &catalog::UPDATE_POLICY)
                .card("", "")
                .fields(&["name", "source", "enabled"])
                .editing(&policy),
        )
        .with(test_form(request, &policy)))
}

fn status(policy: &Value) -> Value {
    json!(if policy["enabled"] == true { "enabled" } else { "disabled" })
}

fn test_form(request: &ConsoleRequest, policy: &Value) -> Form {
    let form = Form::button(request, "Test", &catalog::TEST_POLICY, json!({}))
        .card("Test a policy", "This is a dry run. Nothing is saved or enforced.");
    form.fields(&["source"])
        .collapsed_fields(&["input", "limit"])
        .with_values(policy)
        .with_outcome(Outcome::Show(test_result))
}

fn test_result(result: &Value) -> Vec<Block> {
    if result["decision"] == "allow" {
        return vec![Block::Notice(Tone::Good, format!("No calls denied ({} tested).", result["tried"]))];
    }
    let denied = (!items(&result["deniedCalls"]).is_empty())
        .then(|| audit::table(&result["deniedCalls"]).titled("Calls that would be denied").into());
    [Block::Notice(Tone::Warning, format!("Denied: {}", text(&result["denials"])))].into_iter().chain(denied).collect()
}
