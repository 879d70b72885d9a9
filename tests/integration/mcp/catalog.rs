//! Rules for every tool of both registries.

use crate::support::*;

async fn registries() -> [(&'static str, Vec<Value>); 2] {
    let app = TestApp::start().await;
    [
        ("agent", non_empty(app.agent_key(&AGENT_SCOPES).await.tools().await)),
        ("account", non_empty(app.owner.tools().await)),
    ]
}

/// A schema and all the schemas inside it.
fn subschemas(schema: &Value) -> Vec<&Value> {
    let properties = schema["properties"].as_object().into_iter().flat_map(|properties| properties.values());
    let others = ["items", "additionalProperties"]
        .into_iter()
        .filter_map(|keyword| schema.get(keyword))
        .filter(|inner| **inner != false);
    std::iter::once(schema).chain(properties.chain(others).flat_map(subschemas)).collect()
}

#[tokio::test]
async fn schemas_use_only_widely_supported_keywords() {
    let known = "type description properties required additionalProperties items enum pattern minimum maximum minLength maxLength minItems maxItems maxProperties writeOnly";
    for tool in registries().await.iter().flat_map(|(_, tools)| tools) {
        for side in ["inputSchema", "outputSchema"] {
            let (root, name) = (&tool[side], &tool["name"]);
            assert!(root["type"] == "object" && root["properties"].is_object(), "{name}");
            jsonschema::meta::validate(root).unwrap();
            for schema in subschemas(root) {
                let keywords = schema.as_object().unwrap_or_else(|| panic!("{name} has a bare schema")).keys();
                keywords.for_each(|keyword| {
                    assert!(known.split(' ').any(|known| known == keyword), "{name} uses {keyword}")
                });
                assert!(
                    schema["type"].is_string() || (side == "outputSchema" && schema["type"].is_array()),
                    "{name}: {schema}"
                );
            }
        }
    }
}

#[tokio::test]
async fn every_tool_is_described_and_annotated_under_a_short_unique_name() {
    for (registry, tools) in registries().await {
        for tool in &tools {
            let name = text(&tool["name"]);
            assert!(name.len() < 30 && tools.iter().filter(|other| other["name"] == name).count() == 1, "{name}");
            assert!(!text(&tool["title"]).is_empty() && !text(&tool["description"]).is_empty(), "{name}");
            for hint in ["readOnlyHint", "destructiveHint", "idempotentHint", "openWorldHint"] {
                assert!(tool["annotations"][hint].is_boolean(), "{name} lacks {hint}");
            }
            for (argument, schema) in tool["inputSchema"]["properties"].as_object().unwrap() {
                assert!(schema["description"].is_string(), "{name} does not describe {argument}");
                assert!(
                    registry == "account" || !["agentId", "organizationId", "id"].contains(&argument.as_str()),
                    "{name} takes {argument}"
                );
            }
        }
    }
}

#[tokio::test]
async fn each_tools_input_schema_matches_its_snapshot() {
    for (registry, tools) in registries().await {
        let inputs: serde_json::Map<_, _> =
            tools.iter().map(|tool| (text(&tool["name"]), tool["inputSchema"].clone())).collect();
        insta::assert_json_snapshot!(format!("{registry}_tools"), inputs);
    }
}

#[tokio::test]
async fn the_whole_account_catalog_is_under_40_kb() {
    let reply = TestApp::start().await.owner.rpc("tools/list", json!({})).await;
    assert!(reply.rpc_result()["tools"][0].is_object(), "{reply}");
    let size = reply.text.len();
    assert!(size < 40_000, "{size} bytes");
}
