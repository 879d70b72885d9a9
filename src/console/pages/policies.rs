use super::audit;
use super::parts::*;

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
        .starting_with(&json!({ "source": EXAMPLE, "enabled": true }));
    let table = Table::new(&list, ["Policy", "Status", "Changed"], |it| {
        [Cell::link(it, "name", POLICIES), Cell::status(&status(it)), Cell::time(&it["updatedAt"])]
    });
    Ok(Page::new("Policies", "Rules in Rego that take rights away, more finely than scopes can.")
        .with_buttons([create.primary()])
        .with(table.or("No policies. Scopes and roles alone decide.").paged(request))
        .with(test_box(request, &json!({ "source": EXAMPLE }))))
}

pub async fn one(request: &ConsoleRequest, id: &str) -> Result<Page> {
    let policy = request.invoke(&catalog::GET_POLICY, json!({ "policyId": id })).await?;
    let button = |label, operation| Form::button(request, label, operation, json!({ "policyId": id }));
    Ok(Page { badges: vec![Badge::of_status(&status(&policy))], ..Page::new(text(&policy["name"]), "") }
        .under("Policies", POLICIES)
        .with_buttons([button("Delete", &catalog::DELETE_POLICY)
            .confirming(&policy["name"], "What it denies is allowed again.")
            .saying("The policy is deleted.")
            .then(POLICIES)])
        .with(
            button("Save", &catalog::UPDATE_POLICY)
                .card("", "")
                .fields(&["name", "source", "enabled"])
                .editing(&policy),
        )
        .with(test_box(request, &policy)))
}

fn status(policy: &Value) -> Value {
    json!(if policy["enabled"] == true { "enabled" } else { "off" })
}

fn test_box(request: &ConsoleRequest, policy: &Value) -> Form {
    let form = Form::button(request, "Test", &catalog::TEST_POLICY, json!({}))
        .card("Test box", "Nothing is saved or enforced.");
    form.fields(&["source"]).folded_fields(&["input", "limit"]).starting_with(policy).ending(Outcome::Show(verdict))
}

fn verdict(result: &Value) -> Vec<Block> {
    if result["decision"] == "allow" {
        return vec![Block::Notice(Tone::Good, format!("It denies none of the {} tried.", result["tried"]))];
    }
    let denied = (!items(&result["deniedCalls"]).is_empty())
        .then(|| audit::table(&result["deniedCalls"]).titled("Calls that it would have denied").into());
    [Block::Notice(Tone::Warning, format!("It denies: {}", text(&result["denials"])))]
        .into_iter()
        .chain(denied)
        .collect()
}
