use crate::support::*;

#[tokio::test]
async fn the_most_specific_rule_wins_in_both_directions_and_the_mode_decides_the_rest() {
    let app = TestApp::start().await;
    let mailbox = app.mailbox().await;
    let rules = [
        ("block", "@Example.com"),
        ("allow", "*.vip.example.com"),
        ("block", "Eve <EVE@vip.example.com>"),
        ("allow", "ann@example.com"),
    ];
    for (action, target) in rules {
        app.create(&format!("{}/rules", mailbox.path), json!({ "action": action, "target": target })).await;
    }
    let cases = [
        ("bob@example.com", false),
        ("bob@mail.example.com", false),
        ("bob@vip.example.com", true),
        ("eve+x@vip.example.com", false),
        ("Ann@Example.com", true),
    ];
    for (mode, unmatched) in [("blocklist", true), ("allowlist", false)] {
        app.owner.patch(&mailbox.path, json!({ "filterMode": mode })).await.ok();
        for (address, is_allowed) in cases.into_iter().chain([("bob@notexample.com", unmatched)]) {
            assert_eq!(
                mailbox.receive(address, "", "Hi").await["status"],
                if is_allowed { "received" } else { "blocked" },
                "{address}"
            );
            assert_eq!(app.send(&app.owner, address).await.status, if is_allowed { 202 } else { 403 }, "{address}");
        }
    }
    assert_eq!((app.database().count("messages").await, app.database().count("charges").await), (10, 5));
}

#[tokio::test]
async fn a_second_rule_for_a_target_replaces_the_first_and_an_invalid_target_is_refused() {
    let app = TestApp::start().await;
    let rules = format!("{}/rules", app.mailbox().await.path);
    for action in ["block", "allow"] {
        app.create(&rules, json!({ "action": action, "target": "example.com" })).await;
    }
    assert_eq!(app.owner.list(&rules).await.iter().map(|rule| text(&rule["action"])).collect::<Vec<_>>(), ["allow"]);
    for target in ["+14155550100", "two words", "a@"] {
        app.owner.post(&rules, json!({ "action": "block", "target": target })).await.refused(400, "`target`");
    }
}
