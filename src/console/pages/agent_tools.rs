//! An agent's tools from MCP servers, and a run's calls of them.

use super::APPROVALS;
use super::agent::base_page;
use super::prelude::*;
use crate::console::exact_json::exact_json;
use crate::primitives::text::shortened;

const SHOWN_DESCRIPTION_BYTES: usize = 300;

/// The address of the page that shows one tool of a server.
fn tool_path(agent_path: &str, integration_id: &Value, name: &Value) -> String {
    let query = url::form_urlencoded::Serializer::new(String::new()).append_pair("tool", &text(name)).finish();
    format!("{agent_path}/tools/{}?{query}", text(integration_id))
}

fn tool_cell(tool: &Value, path: String) -> Cell {
    Cell::from(&tool["name"]).to(path).with_detail(shortened(&text(&tool["description"]), SHOWN_DESCRIPTION_BYTES))
}

pub async fn list(request: &ConsoleRequest, id: &str) -> Result<Page> {
    let (_, agent_path, page) = base_page(request, id, "Tools").await?;
    let given = request.invoke(&catalog::LIST_AGENT_TOOLS, json!({ "agentId": id })).await?["tools"].take();
    let table = Table::new(&given, ["Tool", "Server", "Approval", "Inbound messages", "Status"], |tool| {
        [
            tool_cell(tool, tool_path(&agent_path, &tool["integrationId"], &tool["name"])),
            Cell::from(&tool["integrationName"]),
            Cell::from(&tool["approval"]),
            Cell::of(if tool["inbound"] == true { "allowed" } else { "not allowed" }),
            Cell::status(&tool["status"]).with_detail(if tool["status"] == "active" {
                ""
            } else {
                "Withheld. Open it to see why."
            }),
        ]
    });
    let remove = |removed: &Value| {
        let kept = ["integrationId", "name", "approval", "inbound", "fingerprint"];
        let others = items(&given).iter().filter(|tool| !std::ptr::eq(*tool, removed));
        let others: Vec<Value> =
            others.map(|tool| kept.iter().map(|field| (*field, tool[field].clone())).collect()).collect();
        let form =
            Form::button(request, "Remove", &catalog::SET_AGENT_TOOLS, json!({ "agentId": id, "tools": others }));
        vec![
            form.confirming(&removed["name"], "The agent can no longer call it, even in a run that has begun.")
                .with_flash("Tool removed."),
        ]
    };
    let servers: Value =
        request.all(&catalog::LIST_INTEGRATIONS).await?.into_iter().filter(|it| it["type"] == "mcp").collect();
    let servers = Table::new(&servers, ["Server", "URL"], |it| {
        [Cell::link(it, "name", &format!("{agent_path}/tools")), Cell::from(&it["url"])]
    });
    let who =
        "The model gets these tools in runs by members, and by keys with the scope agent:tools:call or tools:call.";
    Ok(page
        .with(Block::Notice(Tone::Plain, who.to_owned()))
        .with(table.with_forms(&given, remove).titled("Tools").or("No tools yet. Open a server below to choose some."))
        .with(servers.titled("Add tools from a server").or("No MCP servers yet. Connect one under Integrations.")))
}

/// What a server offers now. With `?tool=`, one tool and the form that gives it.
pub async fn of_server(request: &ConsoleRequest, id: &str, integration_id: &str) -> Result<Page> {
    let (_, agent_path, page) = base_page(request, id, "Tools").await?;
    let params = json!({ "integrationId": integration_id });
    let server = request.invoke(&catalog::GET_INTEGRATION, params.clone()).await?;
    let given = request.invoke(&catalog::LIST_AGENT_TOOLS, json!({ "agentId": id })).await?;
    let pinned = |name: &Value| {
        items(&given["tools"]).iter().find(|tool| tool["integrationId"] == server["id"] && tool["name"] == *name)
    };
    let offered = match request.invoke(&catalog::LIST_INTEGRATION_TOOLS, params).await {
        Ok(mut list) => list["tools"].take(),
        Err(error) if error.code.is_denial() => return Err(error),
        Err(error) => return Ok(page.with(Block::Notice(Tone::Bad, error.to_string().replace('`', "")))),
    };
    let Some(name) = request.query.get("tool").map(|name| json!(name)) else {
        let table = Table::new(&offered, ["Tool", "The server says", "Given"], |tool| {
            [
                tool_cell(tool, tool_path(&agent_path, &server["id"], &tool["name"])),
                Cell::of(if tool["readOnly"] == true { "It only reads" } else { "It may change things" }),
                Cell::of(if pinned(&tool["name"]).is_some() { "yes" } else { "no" }),
            ]
        });
        let lead = format!("These are the tools of {}. Open one to give it to the agent.", text(&server["name"]));
        return Ok(page.with(Block::Notice(Tone::Plain, lead)).with(table.or("The server has no tools.")));
    };
    let (current, pinned) = (items(&offered).iter().find(|tool| tool["name"] == name), pinned(&name));
    let has_changed =
        pinned.is_some_and(|pinned| current.is_none_or(|current| current["fingerprint"] != pinned["fingerprint"]));
    let notice = match (current, pinned) {
        (None, _) => Some("The server does not list this tool now."),
        _ if has_changed => {
            Some("The server has changed this tool. It is withheld until you accept the new definition.")
        }
        (_, Some(pinned)) if pinned["status"] == "changed" => {
            Some("The server changed this tool, and has changed it back. It is withheld until you accept it.")
        }
        _ => None,
    };
    let definition = |title: &str, hint, tool: &Value| {
        let shown = ["description", "inputSchema", "readOnly"].iter().map(|field| (*field, tool[field].clone()));
        Block::Code(format!("{title} {}", text(&name)), hint, exact_json(&shown.collect()))
    };
    let form = current.map(|tool| {
        let fixed =
            json!({ "agentId": id, "integrationId": server["id"], "name": name, "fingerprint": tool["fingerprint"] });
        give_form(request, fixed, tool, pinned, notice.is_some()).redirect(format!("{agent_path}/tools"))
    });
    Ok(page
        .with_all(notice.map(|text| Block::Notice(Tone::Warning, text.to_owned())))
        .with_all(
            pinned
                .filter(|_| has_changed)
                .map(|tool| definition("Earlier definition of", "What an admin accepted.", tool)),
        )
        .with_all(
            current.map(|tool| definition("Definition of", "The server wrote this, and the model will read it.", tool)),
        )
        .with_all(form.into_iter().flat_map(|form| form.or_notice("Only admins can give tools."))))
}

/// The fingerprint among the `fixed` arguments makes sure that only the definition on the page is pinned.
fn give_form(request: &ConsoleRequest, fixed: Value, tool: &Value, pinned: Option<&Value>, is_withheld: bool) -> Form {
    let label = match pinned {
        None => "Give tool",
        Some(_) if is_withheld => "Accept change",
        Some(_) => "Save",
    };
    let mut values = pinned.cloned().unwrap_or_else(|| json!({ "approval": "never" }));
    // A tool that no longer says that it only reads should not keep running unattended by default.
    if tool["readOnly"] != true && pinned.is_none_or(|pinned| pinned["readOnly"] == true) {
        values["approval"] = "always".into();
    }
    Form::button(request, label, &catalog::GIVE_AGENT_TOOL, fixed)
        .card("", "")
        .fields(&["approval", "inbound"])
        .with_help("approval", "Whether a person must approve each call.")
        .with_help("inbound", "Anyone who writes to the agent's inbox can then try to make it call this tool.")
        .with_values(&values)
}

pub async fn run(request: &ConsoleRequest, id: &str, run_id: &str) -> Result<Page> {
    let (_, agent_path, page) = base_page(request, id, "Activity").await?;
    let run = request.invoke(&catalog::GET_RUN, json!({ "agentId": id, "runId": run_id })).await?;
    let (servers, currency) = (request.choices(&catalog::LIST_INTEGRATIONS).await?, request.currency().await?);
    let conversation = format!("{agent_path}/conversations/{}", text(&run["conversationId"]));
    let facts = vec![
        ("Status", Cell::status(&run["status"]).with_detail(text(&run["errorMessage"]))),
        ("Conversation", Cell::of("Read it").to(conversation)),
        ("Cost", currency.cell(&run["creditsUsed"])),
        ("Started", Cell::time(&run["createdAt"])),
    ];
    let calls = Table::new(&run["toolCalls"], ["Tool", "Server", "Arguments", "Outcome", "Cost"], |call| {
        let name = Cell::from(&call["name"]);
        [
            match call["approvalId"].as_str() {
                Some(approval_id) => name.to(format!("{APPROVALS}/{approval_id}")),
                None => name,
            },
            Cell::named(&call["integrationId"], &servers),
            Cell::codes(&exact_json(&call["arguments"]).into(), 1),
            Cell::status(&call["status"]).with_detail(text(&call["result"])),
            currency.cell(&call["creditsUsed"]),
        ]
    });
    Ok(page.with(Block::Facts("Run", facts)).with(calls.titled("Tool calls").or("This run called no MCP server.")))
}
