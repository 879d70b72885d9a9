//! The conventions that every route shares.

use crate::support::*;

#[tokio::test]
async fn a_list_pages_newest_first_without_gaps_or_repeats() {
    let app = TestApp::start().await;
    let mut created_ids = vec![app.agent_id.clone()];
    for _ in 0..29 {
        created_ids.insert(0, app.new_agent().await);
    }
    assert_eq!(app.owner.list("/v1/agents").await.len(), 25);
    let (mut seen, mut cursor, mut pages) = (Vec::new(), json!(""), 0);
    while let Some(after) = cursor.as_str() {
        let page = app.owner.get(&format!("/v1/agents?limit=10&cursor={after}")).await.ok();
        seen.extend(page["data"].as_array().unwrap().iter().map(|agent| text(&agent["id"])));
        (cursor, pages) = (page["nextCursor"].clone(), pages + 1);
    }
    assert_eq!((seen, pages), (created_ids, 3));
}

#[tokio::test]
async fn a_bad_query_is_a_400_that_names_the_parameter() {
    let app = TestApp::start().await;
    for query in
        ["limit=0", "limit=101", "limit=many", "limit=1&limit=2", "cursor=nonsense", "stauts=paused", "status=asleep"]
    {
        app.owner
            .get(&format!("/v1/agents?{query}"))
            .await
            .refused(400, &format!("`{}`", query.split('=').next().unwrap()));
    }
    app.owner
        .post("/v1/api_keys?scopes=read:agents", json!({ "name": "k" }))
        .await
        .refused(400, "`scopes` is in the query string");
}

#[tokio::test]
async fn the_error_for_a_misspelt_field_suggests_the_nearest_field() {
    let app = TestApp::start().await;
    app.owner
        .post("/v1/api_keys", json!({ "name": "k", "allowed_ips": [] }))
        .await
        .refused(400, "`allowed_ips` is not a known field. The nearest is `allowedIps`");
}

#[tokio::test]
async fn a_body_that_is_not_a_json_object_gets_a_clear_error() {
    let app = TestApp::start().await;
    let bodies: [(&[u8], &str); 4] = [
        (b"{\"name\":", "not JSON"),
        (b"[]", "JSON object"),
        (b"{\"name\":\"\xe9\"}", "UTF-8"),
        (b"{\"name\":\"a\\u0000\"}", "NUL"),
    ];
    for (body, cause) in bodies {
        app.owner.send_bytes("POST", "/v1/agents", body).await.refused(400, cause);
    }
    app.owner.send_bytes("POST", "/v1/agents", "\u{feff}{\"name\": \"From Notepad\"}\r\n").await.created();
}

#[tokio::test]
async fn an_id_that_cannot_exist_is_a_404_and_letter_case_does_not_matter() {
    let app = TestApp::start().await;
    for path in [
        "/v1/agents/nonsense",
        "/v1/agents/%ff",
        "/v1/agents/%00",
        "/v1/api_keys/key_123",
        "/v1/conversations/%ff",
        &format!("/v1/integrations/{}", app.agent_id),
    ] {
        app.owner.get(path).await.refused(404, "not_found");
    }
    assert_eq!(app.owner.get(&app.agent_path.to_lowercase()).await.ok()["id"], app.agent_id);
}

#[tokio::test]
async fn input_at_each_limit_is_accepted_and_larger_input_gets_an_error_naming_the_limit() {
    let app = TestApp::start().await;
    let instructions =
        async |length| app.owner.patch(&app.agent_path, json!({ "instructions": "é".repeat(length) })).await;
    instructions(100_000).await.ok();
    instructions(100_001).await.refused(400, "`instructions` must be at most 100000 characters");

    let padded = |size: usize| format!("{{}}{}", " ".repeat(size - 2));
    app.owner.send_bytes("PATCH", &app.agent_path, padded(1 << 20)).await.ok();
    app.owner.send_bytes("PATCH", &app.agent_path, padded((1 << 20) + 1)).await.refused(413, "1 MiB");
    app.owner.send_bytes("POST", "/v1/mcp", padded(2 << 20)).await.refused(413, "1 MiB");

    let nested = |levels: usize| format!("{{\"tone\": {}{}}}", "[".repeat(levels - 1), "]".repeat(levels - 1));
    app.owner.send_bytes("PATCH", &app.agent_path, nested(64)).await.refused(400, "`tone` must be a string");
    app.owner.send_bytes("PATCH", &app.agent_path, nested(65)).await.refused(400, "64 levels");
    app.owner.send_bytes("POST", "/v1/mcp", nested(10_000)).await.refused(400, "64 levels");
    app.owner.patch(&app.agent_path, json!({ "tone": format!("\\\"{}", "[".repeat(100)) })).await.ok();

    // The object and the list are values too.
    app.owner.patch(&app.agent_path, json!({ "tone": vec![0; 19_998] })).await.refused(400, "`tone` must be a string");
    app.owner.patch(&app.agent_path, json!({ "tone": vec![0; 19_999] })).await.refused(400, "20000 values");
    app.owner.patch(&app.agent_path, json!({ "instructions": ",".repeat(30_000) })).await.ok();
}

#[tokio::test]
async fn the_scope_is_checked_before_the_body_is_validated() {
    let app = TestApp::start().await;
    app.account_key(&["read:agents"]).await.send_bytes("POST", "/v1/agents", "{").await.refused(403, "write:agents");
}

#[tokio::test]
async fn every_schema_in_the_openapi_document_is_valid_and_every_operation_id_unique() {
    let document = TestApp::start().await.anonymous().get("/openapi.json").await.ok();
    let (mut ids, mut all_schemas) = (std::collections::HashSet::new(), Vec::new());
    for (path, methods) in non_empty(document["paths"].as_object().unwrap()) {
        for operation in non_empty(methods.as_object().unwrap().values()) {
            assert!(ids.insert(text(&operation["operationId"])), "{operation}");
            let parameters = operation["parameters"].as_array().unwrap();
            let in_path =
                parameters.iter().filter(|parameter| parameter["in"] == "path" && parameter["required"] == true);
            assert_eq!(in_path.count(), path.matches('{').count(), "{path}");
            let bodies = operation["responses"].as_object().unwrap().values().chain([&operation["requestBody"]]);
            let schemas = bodies
                .map(|body| &body["content"]["application/json"]["schema"])
                .chain(parameters.iter().map(|parameter| &parameter["schema"]));
            all_schemas.extend(schemas.filter(|schema| !schema.is_null()));
        }
    }
    for schema in non_empty(all_schemas) {
        jsonschema::meta::validate(schema).unwrap();
    }
    let patch =
        &document["paths"]["/v1/api_keys/{keyId}"]["patch"]["requestBody"]["content"]["application/json"]["schema"];
    jsonschema::validate(patch, &json!({ "spendCapCredits": null, "spendCapPeriod": null })).unwrap();
}

#[tokio::test]
async fn any_request_that_creates_a_resource_or_a_secret_is_done_once_for_its_idempotency_key() {
    let app = TestApp::start().await;
    let (key, other_key) = (app.account_key(&["read:agents"]).await, app.account_key(&["read:agents"]).await);
    let requests = [
        ("/v1/agents".to_owned(), json!({ "name": "Once" })),
        ("/v1/api_keys".to_owned(), json!({ "name": "Once" })),
        (format!("{}/rotate", key.path), json!({})),
    ];
    // Each path has its own keys.
    let client = app.owner.header("idempotency-key", "order-7");
    for (path, body) in requests {
        // A request that fails does not use up its key.
        client.post(&path, json!({ "unknown": 1 })).await.has_status(400);
        let first = client.post(&path, body.clone()).await.json;
        client.post(&path, body).await.refused(409, &text(&first["id"]));
    }
    key.get("/v1/agents").await.ok();
    let custom_method = format!("/v1/account/api_keys/{}:rotate", other_key.id);
    for status in [200, 409] {
        client.post(&custom_method, json!({})).await.has_status(status);
    }
    let _provider = app.with_working_agent().await;
    app.chat(&client, "Hi").await.ok();
}
