//! Operator commands: password reset, backup, doctor and shell completions.

use crate::support::*;

#[tokio::test]
async fn resetting_a_password_prints_a_working_password_and_invalidates_old_tokens() {
    let app = TestApp::start().await;
    let other = app.other_organization().await;
    let email = text(&other.init_output["ownerEmail"]);
    let password = app.installation.cli(&["users", "reset-password", &email.to_uppercase()]);
    other.owner.get("/v1/agents").await.has_status(401);
    app.anonymous().post("/v1/auth/login", json!({ "email": email, "password": password.trim() })).await.ok();
    app.installation.cli_fails(
        &["users", "reset-password", "--email", "nobody@example.com"],
        &[],
        "nobody signs in as",
    );
}

#[tokio::test]
async fn a_backup_of_a_live_database_is_usable_and_never_overwrites_a_file() {
    let app = TestApp::start().await;
    let (installation, key) = (&app.installation, app.account_key_with(json!({})).await);
    if app.database().is_postgres() {
        installation.cli_fails(&["backup", "copy.db"], &[], "pg_dump");
    } else {
        installation.cli(&["backup", "copy.db"]);
        app.owner.delete(&key.path).await.has_status(204);
        assert!(installation.cli(&["keys", "list", "--database-url", "sqlite://copy.db"]).contains(&key.id));
        installation.cli_fails(&["backup", "copy.db"], &[], "never overwrites");
        std::fs::write(installation.folder.path().join("empty.db"), "").unwrap();
        installation.cli_fails(
            &["backup", "other.db", "--database-url", "sqlite://empty.db"],
            &[],
            "not a Keyward database",
        );
    }
    let names = std::fs::read_dir(installation.folder.path()).unwrap().map(|entry| entry.unwrap().file_name());
    assert_eq!(names.filter(|name| name.to_string_lossy().ends_with(".partial")).count(), 0);
}

#[tokio::test]
async fn doctor_passes_a_healthy_installation_and_names_what_to_fix() {
    Installation::new().await.cli_fails(&["doctor", "--listen", "nonsense"], &[], "1 of 1 checks failed");
    let app = TestApp::start().await;
    let advice = app.installation.cli(&["doctor", "--listen", "0.0.0.0:8080"]);
    assert!(advice.contains("TLS proxy") && advice.contains("1 cannot answer"), "{advice}");

    app.create("/v1/integrations", json!({ "type": "smtp", "name": "Relay", "url": "smtp://127.0.0.1:1" })).await;
    let output = app.installation.output(&["doctor", "--json", "--outbound-allow", "127.0.0.1"]);
    let findings: Value = serde_json::from_slice(&output.stdout).unwrap();
    let failed: Vec<_> =
        findings["data"].as_array().unwrap().iter().filter(|finding| finding["status"] == "failed").collect();
    assert!(
        !output.status.success() && failed.len() == 1 && text(&failed[0]["check"]).ends_with("Relay"),
        "{findings}"
    );
}

#[tokio::test]
async fn a_file_that_is_not_a_database_is_reported_as_damaged() {
    let installation = Installation::new().await;
    std::fs::write(installation.folder.path().join("junk.db"), "junk".repeat(2000)).unwrap();
    installation.cli_fails(&["keys", "list", "--database-url", "sqlite://junk.db"], &[], "restore a backup");
}

#[tokio::test]
async fn completions_name_the_commands() {
    let installation = Installation::new().await;
    for shell in ["bash", "zsh", "Fish", "powershell"] {
        assert!(installation.cli(&["completions", shell]).contains("reset-password"), "{shell}");
    }
}
