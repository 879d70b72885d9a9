use sha2::{Digest, Sha256};

use crate::support::*;

fn line(name: &str, secret: &str, more: Value) -> String {
    let mut line = json!({ "name": name, "sha256": hex::encode(Sha256::digest(secret)) });
    line.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    line.to_string()
}

fn save(installation: &Installation, content: impl AsRef<[u8]>) -> [&'static str; 3] {
    std::fs::write(installation.folder.path().join("keys.jsonl"), content).unwrap();
    ["keys", "import", "keys.jsonl"]
}

#[tokio::test]
async fn imported_secrets_of_any_format_work_and_a_legacy_key_can_be_narrowed() {
    let app = TestApp::start().await;
    let lines = [
        line("Old", "ca_acct_0123456789abcdef", json!({ "scopes": ["*"] })),
        line("Agent", "eyJlooks.like.jwt", json!({ "agentId": app.agent_id, "scopes": ["agent:config:read"] })),
    ];
    let imported = app.installation.cli_json(&save(&app.installation, lines.join("\n")))["data"].clone();
    assert_eq!(
        json!([imported[0]["legacy"], imported[1]["legacy"], imported[1]["keyType"]]),
        json!([true, false, "agent"])
    );
    app.bearer("eyJlooks.like.jwt").get(&app.agent_path).await.ok();

    let (legacy, path) = (app.bearer("ca_acct_0123456789abcdef"), format!("/v1/api_keys/{}", text(&imported[0]["id"])));
    legacy.get("/v1/integrations").await.ok();
    assert_eq!(app.owner.patch(&path, json!({ "name": "Still legacy" })).await.ok()["legacy"], true);
    assert_eq!(app.owner.patch(&path, json!({ "scopes": ["read:*"] })).await.ok()["legacy"], false);
    legacy.get("/v1/integrations").await.refused(403, "integrations:read");
}

#[tokio::test]
async fn import_accepts_utf8_utf16_byte_order_marks_and_any_line_ending() {
    let app = TestApp::start().await;
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    type Encoder<'a> = &'a dyn Fn(&str) -> Vec<u8>;
    let encoders: [Encoder; 5] = [
        &|text| format!("\u{feff}{text}\r\n\r\n").into_bytes(),
        &|text| format!("\n  {text}  \r").into_bytes(),
        &|text| utf16(&format!("\u{feff}{text}\r\n"), u16::to_le_bytes),
        &|text| utf16(&format!("\u{feff}{text}\n"), u16::to_be_bytes),
        &|text| utf16(text, u16::to_le_bytes),
    ];
    for (index, encode) in encoders.iter().enumerate() {
        let secret = format!("secret-{index}");
        let content = json!({ "name": "Zoë", "sha256": hex::encode_upper(Sha256::digest(&secret)) }).to_string();
        assert_eq!(app.installation.cli_json(&save(&app.installation, encode(&content)))["data"][0]["name"], "Zoë");
        app.bearer(&secret).get("/v1/agents").await.ok();
    }
}

#[tokio::test]
async fn an_error_names_its_line_and_nothing_is_imported() {
    let app = TestApp::start().await;
    let other = app.other_organization().await;
    let cases = [
        ("{\"name\": ".to_owned(), "not one JSON object"),
        (json!({ "name": "k", "sha256": "abc" }).to_string(), "64 hex digits"),
        (line("k", "b", json!({ "scope": ["read:agents"] })), "`scope` is not a known field"),
        (line("k", "b", json!({ "scopes": ["write:api_keys"] })), "never be granted"),
        (line("k", "b", json!({ "scopes": ["*"], "agentId": app.agent_id })), "never be granted"),
        (line("k", "b", json!({ "agentId": other.agent_id })), "No such agent"),
        (line("k", "b", json!({ "agentId": "" })), "`agentId`"),
        (line("k", "a", json!({})), "exists already"),
        (line("k", &text(&other.init_output["accountKey"]), json!({})), "exists already"),
    ];
    let import = |content: Vec<u8>, cause: &str| {
        app.installation.cli_fails(
            &[&save(&app.installation, content)[..], &["--org", "My organization"]].concat(),
            &[],
            cause,
        )
    };
    for (bad, cause) in cases {
        assert!(import(format!("{}\n\n{bad}\n", line("Good", "a", json!({}))).into_bytes(), cause).contains("line 3"));
    }
    import(b"\n{\"name\": \"Zo\xeb\"}".to_vec(), "line 2 of keys.jsonl is not valid UTF-8");
    import(Vec::new(), "no keys");
    assert_eq!(app.owner.list("/v1/api_keys").await.len(), 2);
}

#[tokio::test]
async fn arrays_list_replies_and_pretty_printed_objects_are_imported() {
    let app = TestApp::start().await;
    let pretty = |value: Value| serde_json::to_string_pretty(&value).unwrap();
    let layouts: [&dyn Fn(Value, Value) -> String; 10] = [
        &|a, b| json!([a, b]).to_string(),
        &|a, b| format!("\u{feff}{}\n", pretty(json!([a, b]))).replace('\n', "\r\n"),
        &|a, b| pretty(json!({ "data": [a, b], "nextCursor": null })),
        &|a, b| json!({ "items": [a, b], "pagination": { "nextCursor": "" }, "warnings": [] }).to_string(),
        &|a, b| pretty(json!({ "value": [a, b], "Count": 2 })),
        &|a, b| format!("{}\n{}\n{}", json!({ "data": [a] }), json!({ "data": [b] }), json!({ "data": [] })),
        &|a, b| format!("\u{feff}{}\u{feff}{}", json!([a]), json!([b])),
        &|a, b| format!("{}\n{}\n", pretty(a), pretty(b)),
        &|a, b| format!("{a}{b}"),
        &|a, b| format!("{a},\n{b},\n"),
    ];
    for (index, layout) in layouts.iter().enumerate() {
        let key =
            |name: &str| line(name, &format!("{name}-{index}"), json!({ "scopes": ["read:agents"] })).parse().unwrap();
        let content = layout(key("first"), key("second"));
        let imported = app.installation.cli_json(&save(&app.installation, &content))["data"].clone();
        let names: Vec<_> = imported.as_array().unwrap().iter().map(|key| text(&key["name"])).collect();
        assert_eq!(names, ["first", "second"], "{content}");
        let second = app.bearer(&format!("second-{index}"));
        second.get("/v1/agents").await.ok();
        second.get("/v1/contacts").await.refused(403, "read:contacts");
    }
}

#[tokio::test]
async fn an_error_in_an_array_or_a_pretty_printed_object_names_its_place() {
    let app = TestApp::start().await;
    let (good, bad) = (line("Good", "a", json!({})), line("Bad", "b", json!({ "scope": [] })));
    let listed = app.owner.get("/v1/api_keys").await.body(200);
    let cases = [
        (format!("[{good},{bad}]"), "item 2 (line 1): `scope` is not a known field"),
        (format!("\n{{\"data\": [\n{good},\n\n{bad}\n]}}"), "item 2 (line 5): `scope` is not a known field"),
        (format!("[\r\n{good},\r\n{good}\r\n]"), "item 2 (line 3): A key with this `sha256` exists already"),
        (format!("[{good},\n\"secret\"]"), "item 2 (line 2): This is not a JSON object"),
        (format!("{good}\n{{\n  \"name\": \"k\"\n}}"), "line 2: `sha256` is required"),
        (format!("[\n{good},\n]"), "line 3, column 1: What starts on line 1 is not one JSON array: trailing comma"),
        (format!("{good}\n  {{\"name\": \"Zoë\" \"sha256\": 1}}"), "line 2, column 18: What starts on line 2 is not"),
        (format!("{good}\n{{\"name\": \"k\n{good}"), "line 2, column 12: What starts on line 2 is not"),
        (format!("{good}\n{{\"name\": \"k\"\n{good}"), "line 3, column 1: What starts on line 2 is not"),
        (format!("\n[\n{good},\n"), "line 2: This is not one JSON array: the file ends before the array is closed"),
        ("name,sha256\nCI,abc".to_owned(), "line 1: This is not one JSON object or array"),
        (format!("{{\"expires_at\": \"2999-01-01\", \"keys\": [{good}]}}"), "`expires_at` is outside the list of keys"),
        (format!("{{\"active\": [{good}], \"revoked\": [{bad}]}}"), "line 1: `revoked` is a second list"),
        (listed, "item 1 (line 1): `sha256` is required. A list of keys does not show it"),
        ("[]\n{\"data\": []}".to_owned(), "no keys"),
    ];
    for (content, cause) in cases {
        app.installation.cli_fails(&save(&app.installation, content), &[], cause);
    }
    assert_eq!(app.owner.list("/v1/api_keys").await.len(), 2);
}
