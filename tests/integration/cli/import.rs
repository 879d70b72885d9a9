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
