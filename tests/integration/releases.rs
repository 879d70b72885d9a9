//! A database that an earlier release made opens whole. `tools/make_fixtures.py` makes them.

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

/// A later release may add fields, and nothing else.
fn assert_covers(now: &Value, then: &Value, place: &str) {
    match (now, then) {
        (Value::Object(_), Value::Object(fields)) => {
            fields.iter().for_each(|(name, value)| assert_covers(&field(now, name), value, &format!("{place}.{name}")))
        }
        (Value::Array(now), Value::Array(then)) if now.len() == then.len() => {
            now.iter().zip(then).for_each(|(now, then)| assert_covers(now, then, place))
        }
        _ => assert_eq!(now, then, "{place}"),
    }
}

#[tokio::test]
async fn every_releases_database_opens_whole() {
    let fixtures = fixtures(&Installation::new().await);
    assert!(!fixtures.is_empty());
    for fixture in fixtures {
        let facts: Value = serde_json::from_slice(&fs::read(fixture.join("facts.json")).unwrap()).unwrap();
        let (installation, secret_key) = (restore(&fixture).await, text(&facts["secretKey"]));
        // A command migrates and, unlike the server, deletes nothing for its age.
        installation.cli(&["orgs", "list", "--secret-key", &secret_key]);
        for (table, rows) in non_empty(facts["rows"].as_object().unwrap()) {
            assert_eq!(installation.database.count(table).await, rows.as_u64().unwrap() as usize, "{table}");
        }

        // Its addresses were those of mocks that are long gone.
        let provider = FakeProvider::answering([openai_reply("Still here.")]).await;
        let (old, new) = (text(&facts["serviceUrl"]), provider.url());
        for table in ["integrations", "webhooks"] {
            installation.database.execute(&format!("UPDATE {table} SET url = REPLACE(url, '{old}', '{new}')")).await;
        }
        let settings = [("KEYWARD_SECRET_KEY", secret_key.as_str()), ("KEYWARD_AUDIT_RETENTION_DAYS", "36500")];
        let node = installation.serve(&[], &settings).await;
        let stranger = Client::new(&node.url);
        let owner =
            stranger.bearer(&text(&stranger.post("/v1/auth/login", facts["owner"].clone()).await.ok()["token"]));
        for (path, then) in non_empty(facts["replies"].as_object().unwrap()) {
            let now = owner.get(path).await.body(200).replace(&node.url, &text(&facts["url"])).replace(&new, &old);
            assert_covers(&serde_json::from_str(&now).unwrap(), then, path);
        }

        let (chat, hello) = (text(&facts["chatPath"]), json!({ "message": "Hello" }));
        stranger.bearer(&text(&facts["revokedKey"])).post(&chat, hello.clone()).await.refused(401, "revoked");
        let key = stranger.bearer(&text(&facts["keyWithOneCreditLeft"]));
        assert_eq!(key.post(&chat, hello.clone()).await.ok()["reply"], "Still here.");
        key.post(&chat, hello).await.has_status(402);
        let request = &provider.requests().await[0];
        assert_eq!(request.headers["authorization"], format!("Bearer {SECRET}"));
    }
}
