//! One agent's tabs.

use super::parts::*;
use super::{AGENTS, agents, keys};
use crate::console::page::Bubble;

const TABS: [(&str, &str); 5] = [
    ("Chat", ""),
    ("Conversations", "/conversations"),
    ("Activity", "/activity"),
    ("Settings", "/settings"),
    ("API & MCP", "/settings/api"),
];

/// The agent, its address in the console, and the page with its tabs.
async fn frame(request: &ConsoleRequest, id: &str, tab: &str) -> Result<(Value, String, Page)> {
    let agent = request.invoke(&catalog::GET_AGENT, json!({ "agentId": id })).await?;
    let home = format!("{AGENTS}/{}", text(&agent["id"]));
    let (label, status) = if agent["status"] == "paused" { ("Resume", "active") } else { ("Pause", "paused") };
    let page = Page {
        badges: vec![Badge::of_status(&agent["status"])],
        tabs: TABS
            .map(|(label, path)| Link { is_current: label == tab, ..Link::new(label, format!("{home}{path}")) })
            .into(),
        buttons: vec![Form::button(request, label, &catalog::UPDATE_AGENT, json!({ "agentId": id, "status": status }))],
        ..Page::new(text(&agent["name"]), text(&agent["description"])).under("Agents", AGENTS)
    };
    Ok((agent, home, page))
}

async fn thread(request: &ConsoleRequest, agent: &Value, conversation_id: &str) -> Result<Vec<Block>> {
    let params = json!({ "agentId": agent["id"], "conversationId": conversation_id });
    let thread = request.page_of(&catalog::GET_AGENT_CONVERSATION, params.clone(), &[]).await?;
    let mut bubbles = Vec::new();
    for message in items(&thread["messages"]) {
        let mut body = text(&message["body"]);
        if message["truncated"] == true {
            body = text(&request.invoke(&catalog::GET_MESSAGE, json!({ "messageId": message["id"] })).await?["body"]);
        }
        let is_agents = message["role"] == "assistant";
        let author = if is_agents { agent["name"].as_str() } else { message["from"].as_str() };
        let parts = [author.unwrap_or("User").to_owned(), text(&message["subject"]), text(&message["error"])];
        let author = parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(" · ");
        bubbles.push(Bubble { author, time: Cell::time(&message["createdAt"]), body, is_agents });
    }
    let earlier = thread["nextCursor"]
        .as_str()
        .map(|cursor| Block::Link(Link::new("Earlier messages", request.at_cursor(cursor))));
    Ok(earlier.into_iter().chain([Block::Thread(bubbles)]).collect())
}

pub async fn chat(request: &ConsoleRequest, id: &str) -> Result<Page> {
    let (agent, home, page) = frame(request, id, "Chat").await?;
    let conversation_id = request.query.get("conversation");
    let so_far = match conversation_id {
        Some(conversation_id) => thread(request, &agent, conversation_id).await?,
        None => Vec::new(),
    };
    let form = Form::button(
        request,
        "Send",
        &catalog::TRIGGER_AGENT,
        json!({ "agentId": id, "conversationId": conversation_id }),
    )
    .card("Try the agent", "Each answer spends credits.")
    .fields(&["message"])
    .ending(Outcome::Silent)
    .then(format!("{home}?conversation={{conversationId}}"));
    Ok(page
        .with_all(so_far)
        .with_all(form.or_notice("A viewer can read this agent's conversations, but not chat with it.")))
}

pub async fn conversations(request: &ConsoleRequest, id: &str) -> Result<Page> {
    let (_, home, page) = frame(request, id, "Conversations").await?;
    let list = request.page_of(&catalog::GET_AGENT_CONVERSATIONS, json!({ "agentId": id }), &[]).await?;
    let table = Table::new(&list, ["Conversation", "Channel", "Status", "Messages", "Latest"], |it| {
        [
            Cell::link(it, "preview", &format!("{home}/conversations")).with_detail(text(&it["counterpart"])),
            Cell::from(&it["channel"]),
            Cell::status(&it["status"]),
            Cell::from(&it["messageCount"]),
            Cell::time(&it["updatedAt"]),
        ]
    });
    Ok(page.with(table.or("No conversations yet. Chats, mail and SMS will show here.").paged(request)))
}

pub async fn conversation(request: &ConsoleRequest, id: &str, conversation_id: &str) -> Result<Page> {
    let (agent, _, page) = frame(request, id, "Conversations").await?;
    Ok(page.with_all(thread(request, &agent, conversation_id).await?))
}

pub async fn activity(request: &ConsoleRequest, id: &str) -> Result<Page> {
    let (_, _, page) = frame(request, id, "Activity").await?;
    let list = request.page_of(&catalog::GET_AGENT_ACTIVITY, json!({ "agentId": id }), &[]).await?;
    let actors = [
        request.choices(&catalog::LIST_API_KEYS).await?,
        request.choices(&catalog::LIST_TEAM).await?,
        request.choices(&catalog::LIST_INBOXES).await?,
    ]
    .concat();
    let table = Table::new(&list, ["What", "By", "Credits", "When"], |it| {
        [
            Cell::from(&it["type"]).with_detail(text(&it["fields"]) + &text(&it["error"])),
            Cell::named(&it["actor"], &actors),
            Cell::from(&it["creditsUsed"]),
            Cell::time(&it["createdAt"]),
        ]
    });
    let restore = |it: &Value| {
        let form =
            Form::button(request, "Restore", &catalog::RESTORE_AGENT, json!({ "agentId": id, "activityId": it["id"] }))
                .dialog(
                    "Restore the configuration from before this change?",
                    "That is a change too, so it can be undone.",
                );
        (it["type"] == "agent.updated").then(|| form.saying("Restored.")).into_iter().collect()
    };
    Ok(page.with(table.with_forms(&list, restore).paged(request)))
}

pub async fn settings(request: &ConsoleRequest, id: &str) -> Result<Page> {
    let (agent, _, page) = frame(request, id, "Settings").await?;
    let form = Form::button(request, "Save", &catalog::UPDATE_AGENT, json!({ "agentId": id }))
        .card("Configuration", "Who may chat with the agent may learn its instructions, and who may edit those steers what it sends unattended.")
        .fields(&["name", "description", "instructions", "tone", "integrationId", "model", "autonomyMode", "workspaceId"])
        .choosing("integrationId", "The server's default model", &agents::models(request).await?)
        .choosing("workspaceId", "", &request.choices(&catalog::LIST_WORKSPACES).await?)
        .editing(&agent);
    let shown = [("Instructions", "instructions"), ("Tone", "tone"), ("Model", "model"), ("Autonomy", "autonomyMode")];
    let delete = Form::button(request, "Delete", &catalog::DELETE_AGENT, json!({ "agentId": id }))
        .confirming(&agent["name"], "Its conversations and inboxes go with it, and its keys are revoked.");
    Ok(page.with_buttons([delete.saying("The agent is deleted.").then(AGENTS)]).with_all(form.or_facts(
        "Configuration",
        &agent,
        &shown,
    )))
}

pub async fn keys(request: &ConsoleRequest, id: &str) -> Result<Page> {
    let (agent, home, page) = frame(request, id, "API & MCP").await?;
    let list = request.page_of(&catalog::LIST_AGENT_KEYS, json!({ "agentId": id }), &[]).await?;
    let address = request.settings().link(&format!("/v1/agents/{}/mcp", text(&agent["id"])));
    Ok(page
        .with_link(
            request.may(&catalog::CREATE_AGENT_KEY).then(|| Link::new("New key", format!("{home}/settings/api/new"))),
        )
        .with(Block::Snippet("MCP address", "It takes only this agent's keys, as a Bearer token.", address))
        .with(
            keys::table(request, &list)
                .await?
                .titled("Keys")
                .or("No keys yet. A key made here reaches this agent and nothing else."),
        ))
}
