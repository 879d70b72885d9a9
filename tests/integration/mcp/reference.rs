//! Generates `docs/tools.md` from the tools that the two registries serve, and checks that the file is current.

use std::fmt::Write;

use crate::support::*;

const INTRODUCTION: &str = "# MCP tools

<!-- Generated from the registries by `UPDATE_DOCS=1 cargo test`. -->

A tool takes the arguments of its REST route and returns the same JSON, which `/openapi.json` describes
field by field. Arguments in **bold** are required. [MCP](mcp.md) covers the endpoints themselves.
";

async fn section(app: &TestApp, registry: &str, tools: &[Value], document: &Value) -> String {
    let mut page = String::new();
    for tool in tools {
        let paths = document["paths"].as_object().unwrap().iter();
        let operations = paths.flat_map(|(path, methods)| {
            methods.as_object().unwrap().iter().map(move |(method, operation)| (method, path, operation))
        });
        let routes: Vec<_> =
            operations.filter(|(_, _, operation)| operation[format!("x-{registry}-tool")] == tool["name"]).collect();
        let operation = routes[0].2;
        let scopes = operation["x-scopes"].as_array().unwrap().iter().map(text);
        let mut offering = Vec::new();
        // A route may accept more scopes than its tool does.
        for scope in scopes.filter(|scope| scope.starts_with("agent:") == (registry == "agent")) {
            if registry == "account" || app.agent_key(&[&scope]).await.tool_names().await.contains(&text(&tool["name"]))
            {
                offering.push(scope);
            }
        }
        let scope = if registry == "agent" { offering.join("` or `") } else { offering.remove(0) };
        let routes: Vec<_> =
            routes.iter().map(|(method, path, _)| format!("`{} {path}`", method.to_uppercase())).collect();
        let (name, effect) = (text(&tool["name"]), text(&operation["x-effect"]));
        write!(
            page,
            "\n### `{name}`\n\n`{scope}` · {effect} · {}\n\n{}\n",
            routes.join(", "),
            text(&tool["description"])
        )
        .unwrap();

        let input = &tool["inputSchema"];
        for (index, (argument, schema)) in input["properties"].as_object().unwrap().iter().enumerate() {
            let is_required = input["required"].as_array().is_some_and(|names| names.contains(&json!(argument)));
            let argument = if is_required { format!("**`{argument}`**") } else { format!("`{argument}`") };
            let variants = schema["enum"].as_array().map(|variants| {
                variants.iter().map(|variant| format!("`{}`", text(variant))).collect::<Vec<_>>().join(", ")
            });
            let heading = if index == 0 { "\n| Argument | Type | |\n|---|---|---|\n" } else { "" };
            writeln!(
                page,
                "{heading}| {argument} | {} | {} |",
                variants.unwrap_or_else(|| text(&schema["type"])),
                text(&schema["description"])
            )
            .unwrap();
        }
    }
    page
}

#[tokio::test]
async fn the_tool_reference_matches_the_registries() {
    let app = TestApp::start().await;
    let document = app.anonymous().get("/openapi.json").await.ok();
    let agent = section(&app, "agent", &app.agent_key(&AGENT_SCOPES).await.tools().await, &document).await;
    let account = section(&app, "account", &app.owner.tools().await, &document).await;
    let page = format!(
        "{INTRODUCTION}\n## Agent tools: `/v1/agents/{{agentId}}/mcp`\n{agent}\n## Account tools: `/v1/mcp`\n{account}"
    );
    assert_generated("docs/tools.md", &page);
}
