use super::AGENTS;
use super::parts::*;

pub async fn list(request: &ConsoleRequest) -> Result<Page> {
    let agents = request.page_of(&catalog::LIST_AGENTS, json!({}), &[]).await?;
    let models = models(request).await?;
    let create = Form::button(request, "Create agent", &catalog::CREATE_AGENT, json!({}))
        .dialog("New agent", "")
        .fields(&["name", "instructions", "integrationId", "model", "workspaceId"])
        .choosing("integrationId", "The server's default model", &models)
        .choosing("workspaceId", "", &request.choices(&catalog::LIST_WORKSPACES).await?);
    let table = Table::new(&agents, ["Agent", "Status", "Thinks through", "Autonomy", "Changed"], |agent| {
        [
            Cell::link(agent, "name", AGENTS).with_detail(text(&agent["description"])),
            Cell::status(&agent["status"]),
            Cell::named(&agent["integrationId"], &models).or("Default model").with_detail(text(&agent["model"])),
            Cell::from(&agent["autonomyMode"]),
            Cell::time(&agent["updatedAt"]),
        ]
    });
    Ok(Page::new("Agents", "Each has its own MCP endpoint and its own keys.")
        .with_buttons([create.primary().saying("The agent is made.").then(format!("{AGENTS}/{{id}}"))])
        .with(table.or("No agents yet. An agent is instructions, and a model to think through.").paged(request)))
}

/// The integrations that an agent can think through.
pub async fn models(request: &ConsoleRequest) -> Result<Vec<Choice>> {
    let all = request.all(&catalog::LIST_INTEGRATIONS).await?;
    Ok(all.iter().filter(|it| !super::integrations::carries_messages(it)).map(Choice::of).collect())
}
