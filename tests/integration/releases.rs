//! Databases from earlier releases upgrade without losing data. `tools/make_fixtures.py` creates the fixtures.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::providers::{FakeProvider, SECRET, openai_reply};
use crate::support::*;

fn fixtures(installation: &Installation) -> Vec<PathBuf> {
    let kind = if installation.database.is_postgres() { "postgres" } else { "sqlite" };
    let releases = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures")).unwrap();
    releases.map(|release| release.unwrap().path().join(kind)).collect()
}

async fn restore(fixture: &Path) -> Installation {
    let installation = Installation::new().await;
    if installation.database.is_postgres() {
        installation.database.execute(&fs::read_to_string(fixture.join("dump.sql")).unwrap()).await;
    } else {
        let data = installation.folder.path().join("keyward-data");
        fs::create_dir(&data).unwrap();
        fs::copy(fixture.join("keyward.db"), data.join("keyward.db")).unwrap();
    }
    installation
}

/// Asserts that `current` equals `recorded`, apart from fields that a later release added.
fn assert_superset(current: &Value, recorded: &Value, location: &str) {
    match (current, recorded) {
        (Value::Object(_), Value::Object(fields)) => fields
            .iter()
            .for_each(|(name, value)| assert_superset(&field(current, name), value, &format!("{location}.{name}"))),
        (Value::Array(current), Value::Array(recorded)) if current.len() == recorded.len() => {
            current.iter().zip(recorded).for_each(|(current, recorded)| assert_superset(current, recorded, location))
        }
        _ => assert_eq!(current, recorded, "{location}"),
    }
}

#[tokio::test]
async fn a_database_from_each_release_upgrades_without_losing_data() {
    let fixtures = fixtures(&Installation::new().await);
    assert!(!fixtures.is_empty());
    for fixture in fixtures {
        let facts: Value = serde_json::from_slice(&fs::read(fixture.join("facts.json")).unwrap()).unwrap();
        let (installation, secret_key) = (restore(&fixture).await, text(&facts["secretKey"]));
        // Migrates with a CLI command, because the server would also delete rows past their retention.
        installation.cli(&["orgs", "list", "--secret-key", &secret_key]);
        for (table, rows) in non_empty(facts["rows"].as_object().unwrap()) {
            assert_eq!(installation.database.count(table).await, rows.as_u64().unwrap() as usize, "{table}");
        }

        // Points the fixture's URLs at a new mock. The mocks that it was recorded with no longer exist.
        let provider = FakeProvider::answering([openai_reply("Still here.")]).await;
        let (old, new) = (text(&facts["serviceUrl"]), provider.url());
        for table in ["integrations", "webhooks"] {
            installation.database.execute(&format!("UPDATE {table} SET url = REPLACE(url, '{old}', '{new}')")).await;
        }
        let settings = [("KEYWARD_SECRET_KEY", secret_key.as_str()), ("KEYWARD_AUDIT_RETENTION_DAYS", "36500")];
        let node = installation.serve(&[], &settings).await;
        let unauthenticated = Client::new(&node.url);
        let owner = unauthenticated
            .bearer(&text(&unauthenticated.post("/v1/auth/login", facts["owner"].clone()).await.ok()["token"]));
        for (path, recorded) in non_empty(facts["replies"].as_object().unwrap()) {
            let current = owner.get(path).await.body(200).replace(&node.url, &text(&facts["url"])).replace(&new, &old);
            assert_superset(&serde_json::from_str(&current).unwrap(), recorded, path);
        }

        let (chat, hello) = (text(&facts["chatPath"]), json!({ "message": "Hello" }));
        unauthenticated.bearer(&text(&facts["revokedKey"])).post(&chat, hello.clone()).await.refused(401, "revoked");
        let key = unauthenticated.bearer(&text(&facts["keyWithOneCreditLeft"]));
        assert_eq!(key.post(&chat, hello.clone()).await.ok()["reply"], "Still here.");
        key.post(&chat, hello).await.has_status(402);
        // Spending the last credit also sends a webhook to this mock, and that webhook may arrive first.
        let requests = provider.requests().await;
        let request = requests.iter().find(|request| request.url.path().ends_with("/chat/completions")).unwrap();
        assert_eq!(request.headers["authorization"], format!("Bearer {SECRET}"));
    }
}

#[tokio::test]
async fn the_first_releases_opt_outs_long_mail_and_queued_mail_keep_their_meaning() {
    let fixture = fixtures(&Installation::new().await)
        .into_iter()
        .find(|path| path.parent().unwrap().ends_with("0.1.0"))
        .unwrap();
    let facts: Value = serde_json::from_slice(&fs::read(fixture.join("facts.json")).unwrap()).unwrap();
    let (installation, id) = (restore(&fixture).await, "01J00000000000000000000000");
    let agent = text(&facts["chatPath"]).split('/').nth(3).unwrap().to_owned();
    let of_agent = format!("FROM agents WHERE id = '{agent}'");
    let long = "a".repeat(600_000);
    installation.database.execute(&format!(
        "INSERT INTO inboxes (id, organization_id, agent_id, channel, address, integration_id, filter_mode, created_at, updated_at)
         SELECT 'inbox_{id}', organization_id, id, 'sms', '+12025550100', NULL, 'blocklist', 0, 0 {of_agent};
         INSERT INTO inbox_rules (id, organization_id, inbox_id, action, target, is_opt_out, created_at, updated_at)
         SELECT 'rule_{id}', organization_id, 'inbox_{id}', 'block', '+12025550123', TRUE, 0, 0 {of_agent};
         INSERT INTO messages (id, organization_id, agent_id, conversation_id, role, body, created_at, channel, status)
         SELECT 'msg_{id}', organization_id, id, (SELECT MIN(id) FROM conversations), 'assistant', '{long}', 0, 'email', 'queued' {of_agent};
         INSERT INTO charges (id, organization_id, agent_id, key_id, cause_id, credits, state, created_at)
         SELECT 'charge_{id}', organization_id, id, (SELECT MIN(id) FROM api_keys WHERE revoked_at IS NOT NULL), 'msg_{id}', 0, 'spent', 0 {of_agent};
         INSERT INTO jobs (id, organization_id, agent_id, kind, subject_id, run_at)
         SELECT 'job_{id}', organization_id, id, 'send_message', 'msg_{id}', 0 {of_agent}"
    )).await;

    let node = installation.serve(&[], &[("KEYWARD_SECRET_KEY", &text(&facts["secretKey"]))]).await;
    let client = Client::new(&node.url);
    let owner = client.bearer(&text(&client.post("/v1/auth/login", facts["owner"].clone()).await.ok()["token"]));
    let rule = owner.get(&format!("/v1/inboxes/inbox_{id}/rules/rule_{id}")).await.ok();
    assert_eq!(
        (&rule["target"], &rule["optOut"], &rule["action"]),
        (&json!("+12025550123"), &json!(true), &json!("block"))
    );
    let path = format!("/v1/messages/msg_{id}");
    eventually("the mail failed", async || owner.get(&path).await.ok()["status"] == "failed").await;
    let message = owner.get(&path).await.ok();
    assert!(text(&message["error"]).contains("revoked") && message["body"] == long, "{}", message["error"]);
    let listed = owner.list("/v1/messages?status=failed").await.remove(0);
    assert!(listed["truncated"] == true && text(&listed["body"]).starts_with("aaa"), "{listed}");
}
