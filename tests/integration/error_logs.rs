//! A failed statement is logged with what is needed to find it, and with none of its values.

use crate::support::*;

#[tokio::test]
async fn a_failed_statement_is_logged_with_its_operation_and_source_line() {
    let mut app = TestApp::start().await;
    app.restart(&[("KEYWARD_LOG", "error,keyward::cli=info")]).await;
    app.database().execute("CREATE UNIQUE INDEX one_title ON notes (title)").await;
    let note = json!({ "title": "A private title" });
    app.create("/v1/notes", note.clone()).await;
    app.owner.post("/v1/notes", note).await.refused(409, "conflict");
    app.database().execute("ALTER TABLE drafts RENAME TO lost").await;
    app.owner.get("/v1/drafts").await.refused(500, "internal_error");

    let log = app.node.log();
    for expected in [
        ["violated a constraint", "note.create", "note_changes.rs:", "INSERT INTO notes"],
        ["internal error", "draft.list", "draft_operations.rs:", "FROM drafts WHERE organization_id = "],
    ] {
        assert!(log.lines().any(|line| expected.iter().all(|part| line.contains(part))), "no {expected:?} in {log}");
    }
    assert!(!log.contains("private"), "{log}");
}

#[tokio::test]
async fn a_command_that_fails_also_reports_the_audit_rows_that_it_could_not_write() {
    let app = TestApp::start().await;
    let key = app.account_key(&["read:agents"]).await;
    app.owner.post(&format!("{}/deactivate", key.path), json!({})).await.ok();
    app.database().execute("ALTER TABLE audit RENAME TO lost").await;
    let error = String::from_utf8(app.installation.output(&["keys", "rotate", &key.id]).stderr).unwrap();
    let last_line = error.lines().last().unwrap();
    assert!(last_line.contains("is revoked") && last_line.contains("audit rows unwritten"), "{last_line}");
}
