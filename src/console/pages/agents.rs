use super::AGENTS;
use super::prelude::*;

pub async fn list(request: &ConsoleRequest) -> Result<Page> {
    let agents = request.page_of(&catalog::LIST_AGENTS, json!({}), &[]).await?;
    let models = models(request).await?;
    let create = Form::button(request, "Create agent", &catalog::CREATE_AGENT, json!({}))
        .dialog("New agent", "")
        .fields(&["name", "instructions", "integrationId", "model", "workspaceId"])
        .with_choices("integrationId", "Server default model", &models)
        .with_choices("workspaceId", "", &request.choices(&catalog::LIST_WORKSPACES).await?);
    let table = Table::new(&agents, ["Agent", "Status", "Model", "Autonomy", "Updated"], |agent| {
        [
            Cell::link(agent, "name", AGENTS).with_detail(text(&agent["description"])),
            Cell::status(&agent["status"]),
            Cell::named(&agent["integrationId"], &models).or("Default model").with_detail(text(&agent["model"])),
            Cell::from(&agent["autonomyMode"]),
            Cell::time(&agent["updatedAt"]),
        ]
    });
    Ok(Page::new("Agents", "Each agent has its own MCP endpoint and API keys.")
        .with_buttons([create.primary().with_flash("Agent created.").redirect(format!("{AGENTS}/{{id}}"))])
        .with(table.or("No agents yet. An agent is a set of instructions that runs on a model.").paged(request)))
}

/// The integrations that an agent can run on.
pub async fn models(request: &ConsoleRequest) -> Result<Vec<Choice>> {
    let all = request.all(&catalog::LIST_INTEGRATIONS).await?;
    Ok(all.iter().filter(|it| !super::integrations::sends_messages(it)).map(Choice::of).collect())
}
