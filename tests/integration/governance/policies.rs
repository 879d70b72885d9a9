use futures::StreamExt;
use futures::future::join_all;
use futures::stream::FuturesUnordered;

use crate::support::providers::*;
use crate::support::*;

const DOCS: &str = include_str!("../../../docs/policies.md");

/// The Rego example at `index` in `docs/policies.md`.
fn example(index: usize) -> &'static str {
    DOCS.split("```rego\n").nth(index + 1).unwrap().split("```").next().unwrap()
}

async fn enforce(app: &Organization, source: &str) -> String {
    format!("/v1/policies/{}", app.create("/v1/policies", json!({ "name": "Test", "source": source })).await)
}

#[tokio::test]
async fn a_policy_in_either_syntax_confines_one_key_to_chat() {
    let app = TestApp::start().await;
    let _provider = app.with_working_agent().await;
    let confined = [
        app.agent_key_with(json!({ "name": "chat-widget", "scopes": AGENT_SCOPES })).await,
        app.account_key_with(json!({ "name": "chat-widget", "scopes": ACCOUNT_SCOPES })).await,
    ];
    let unconfined = app.agent_key(&AGENT_SCOPES).await;
    let as_v1_object = example(0).replace("deny contains msg", "deny[msg]");
    for source in [
        example(0),
        example(1),
        &as_v1_object,
        &format!("\u{feff}# Ours\r\npackage acme.keys\r\n{}", example(1).replace('\n', "\r\n")),
    ] {
        let policy = enforce(&app, source).await;
        for key in &confined {
            app.chat(key, "Hi").await.ok();
            key.get(&app.agent_path).await.refused(403, "policy_denied This key may only chat.");
        }
        confined[0].call("trigger_agent", json!({ "message": "Hi" })).await.tool_output();
        confined[0].call("get_agent_config", json!({})).await.tool_error("This key may only chat.");
        unconfined.get(&app.agent_path).await.ok();
        app.owner.patch(&policy, json!({ "enabled": false })).await.ok();
        confined[0].get(&app.agent_path).await.ok();
    }
}

#[tokio::test]
async fn the_other_documented_examples_behave_as_described() {
    let app = TestApp::with(&[("KEYWARD_TRUSTED_PROXIES", "127.0.0.1")]).await;
    assert_eq!(DOCS.matches("```rego").count(), 5, "every example needs a test");
    for (amount, decision) in [(json!(100), "allow"), (json!(101), "deny"), (json!("5"), "deny"), (Value::Null, "deny")]
    {
        let input =
            json!({ "action": "tool.call", "resource": { "tool": "refund", "arguments": { "amount": amount } } });
        let outcome = app.owner.post("/v1/policies/test", json!({ "source": example(4), "input": input })).await.ok();
        assert_eq!(outcome["decision"], decision, "{amount}");
    }
    enforce(&app, example(2)).await;
    let key = app.account_key_with(json!({ "scopes": ACCOUNT_SCOPES, "labels": { "env": "ci" } })).await;
    key.patch(&app.agent_path, json!({})).await.refused(403, "office network");
    key.header("x-forwarded-for", "203.0.113.9").patch(&app.agent_path, json!({})).await.ok();
    key.get(&app.agent_path).await.ok();

    for (now, decision) in [("2026-12-19T12:00:00Z", "deny"), ("2026-12-21T12:00:00Z", "allow")] {
        let input = json!({ "action": "message.send", "resource": { "tool": "send_message" }, "env": { "now": now } });
        assert_eq!(
            app.owner.post("/v1/policies/test", json!({ "source": example(3), "input": input })).await.ok()["decision"],
            decision
        );
    }
}

#[tokio::test]
async fn the_policy_input_is_as_documented_over_rest_and_mcp() {
    let app = TestApp::start().await;
    let key = app.agent_key_with(json!({ "scopes": ["agent:config:read"], "labels": { "a": "b" } })).await;
    let parts = "deny contains json.marshal(part) if { some part in [input.subject, input.resource, [input.action, input.context.transport, input.context.ip, input.context.request_id, time.parse_rfc3339_ns(input.env.now) > 0]] }";
    enforce(&app, parts).await;
    let reply = key.get(&app.agent_path).await;
    let seen: Vec<Value> =
        text(&reply.has_status(403)["message"]).split("; ").map(|part| serde_json::from_str(part).unwrap()).collect();
    let expected = json!([
        ["agent.read", "rest", "127.0.0.1", reply.header("x-request-id"), true],
        {
            "org_id": text(&app.init_output["organizationId"]), "user_id": null, "inbox_id": null, "role": "member", "api_key_id": key.id, "api_key_name": "Test key",
            "key_type": "agent", "agent_id": app.agent_id, "scopes": ["agent:config:read"], "labels": { "a": "b" },
        },
        { "agent_id": app.agent_id, "workspace_id": text(&app.init_output["workspaceId"]), "tool": "get_agent_config", "tool_effect": "read", "integration_id": null, "arguments": null },
    ]);
    assert_eq!(json!(seen), expected);
    key.call("get_agent_config", json!({})).await.tool_error("[\"agent.read\",\"mcp\"");
}

#[tokio::test]
async fn a_policy_on_an_agent_applies_to_all_of_the_agents_resources() {
    let app = TestApp::start().await;
    let mailbox = app.mailbox().await;
    let received = mailbox.receive("ann@example.com", "", "Hi").await;
    let draft = app.create("/v1/drafts", json!({ "conversationId": received["conversationId"], "body": "Hi" })).await;
    enforce(&app, &format!("deny if input.resource.agent_id == \"{}\"", app.agent_id)).await;
    for path in [
        mailbox.path.clone(),
        format!("/v1/messages/{}", text(&received["id"]).to_lowercase()),
        format!("/v1/conversations/{}", text(&received["conversationId"])),
    ] {
        app.owner.get(&path).await.refused(403, "policy_denied");
    }
    for draft in [json!(draft), json!([draft])] {
        app.owner.post("/v1/messages", json!({ "draftId": draft })).await.refused(403, "policy_denied");
    }
    app.owner.get(&format!("/v1/agents/{}", app.new_agent().await)).await.ok();
}

#[tokio::test]
async fn a_policy_applies_to_a_models_tool_calls_and_to_webhooks() {
    let app = TestApp::start().await;
    let provider =
        app.with_provider("openai", [openai_call("get_agent_config", json!({})), openai_reply("Done.")]).await;
    let (key, receiver) = (app.account_key(&ACCOUNT_SCOPES).await, FakeProvider::answering([ok(json!({}))]).await);
    key.post("/v1/webhooks", json!({ "url": receiver.url(), "events": ["agent.updated"] })).await.created();
    enforce(&app, "deny if input.action == \"agent.read\"").await;
    app.chat(&key, "Hi").await.ok();
    assert!(text(&provider.bodies().await[1]["messages"][3]["content"]).contains("policy_denied"));
    key.patch(&app.agent_path, json!({ "tone": "dry" })).await.ok();
    app.finish_jobs().await;
    assert_eq!((receiver.calls().await, app.database().count("deliveries WHERE status = 'skipped'").await), (0, 1));
}

#[tokio::test]
async fn a_policy_that_fails_loops_or_allocates_denies_and_other_organizations_are_served() {
    let app = TestApp::start().await;
    let other = app.other_organization().await;
    enforce(&other, "deny if input.action == \"nothing\"").await;
    let doublings: String =
        (0..40).map(|step| format!("s{} := concat(\"\", [s{step}, s{step}])\n", step + 1)).collect();
    let sources = [
        (
            "deny if { xs := numbers.range(1, 5000); some a in xs; some b in xs; some c in xs; a + b + c < 0 }"
                .to_owned(),
            "time or memory",
        ),
        ("deny if count(numbers.range(1, 100000000000)) < 0".to_owned(), "policy"),
        (format!("deny if {{ s0 := \"xxxxxxxx\"\n{doublings}count(s40) < 0 }}"), "time or memory"),
        ("deny if count(numbers.range(1, 30000000)) < 0".to_owned(), "time or memory"),
        ("\ndeny if 1 / count(input.subject.labels) > 1".to_owned(), "failed: line 2"),
        ("deny contains never_bound if true".to_owned(), "failed: line 1"),
    ];
    for (source, cause) in sources {
        let policy = enforce(&app, &source).await;
        let (denied, served) = tokio::join!(app.owner.get("/v1/agents"), other.owner.get("/v1/agents"));
        denied.refused(403, cause);
        served.ok();
        app.owner.delete(&policy).await.has_status(204);
        app.owner.get("/v1/agents").await.ok();
    }
}

#[tokio::test]
async fn concurrent_calls_each_get_their_own_verdict_even_if_one_kills_the_policy_process() {
    let app = TestApp::start().await;
    let names = ["a", "b", "runaway", "c", "d", "runaway", "e", "f"];
    let keys = join_all(names.map(|name| app.agent_key_with(json!({ "name": name })))).await;
    let source = r#"
        deny contains input.subject.api_key_name if input.context.request_id
        deny contains "" if { input.subject.api_key_name == "runaway"; count(numbers.range(1, 30000000)) < 0 }"#;
    enforce(&app, source).await;
    // Inputs are sent together only once the policies have answered quickly.
    for _ in 0..5 {
        keys[0].get(&app.agent_path).await.has_status(403);
    }
    for (reply, name) in join_all(keys.iter().map(|key| key.get(&app.agent_path))).await.iter().zip(names) {
        match name {
            "runaway" => reply.refused(403, "time or memory"),
            _ => assert_eq!(reply.has_status(403)["message"], name),
        }
    }
}

#[tokio::test]
async fn calls_that_arrive_while_others_are_evaluated_get_their_own_verdicts() {
    let app = TestApp::start().await;
    let names = Vec::from_iter((0..12).map(|number| format!("key {number}")));
    let keys = join_all(names.iter().map(|name| app.agent_key_with(json!({ "name": name })))).await;
    enforce(&app, "deny contains input.subject.api_key_name if input.context.request_id").await;
    let call_repeatedly = async |key: &Client, name: &str| {
        for _ in 0..25 {
            assert_eq!(key.get(&app.agent_path).await.has_status(403)["message"], name);
        }
    };
    join_all(keys.iter().zip(&names).map(|(key, name)| call_repeatedly(key, name))).await;
}

#[tokio::test]
async fn a_policy_that_does_not_compile_is_refused_with_the_line_number() {
    let app = TestApp::start().await;
    let cases = [
        ("package x\n\ndeny contains m if {\n  m := ]\n}", "line 4"),
        ("deny[m] {\n  m := \"a\"\n  1 + ]\n}", "line 3"),
        ("deny if {\n  startwith(input.action, \"a\")\n}", "line 2, column 12: there is no function `startwith`"),
        ("allow := true", "no `deny` rule"),
        ("deny contains ] if true", "line 1"),
    ];
    for (source, cause) in cases {
        app.owner.post("/v1/policies", json!({ "name": "Broken", "source": source })).await.refused(400, cause);
    }
    app.owner
        .patch(&enforce(&app, "deny := false").await, json!({ "source": "deny {{" }))
        .await
        .refused(400, "does not compile");
    app.owner.get("/v1/agents").await.ok();
}

#[tokio::test]
async fn no_policy_locks_an_admin_out_stops_the_command_line_or_loses_mail() {
    let app = TestApp::start().await;
    let (key, mailbox) = (app.agent_key_with(json!({})).await, app.mailbox().await);
    let policy = enforce(&app, "deny := true").await;
    app.owner.get("/v1/team").await.refused(403, "Policy \"Test\" denies this.");
    app.installation.cli(&["keys", "revoke", &key.id]);
    assert_eq!(mailbox.receive("ann@example.com", "", "Hi").await["status"], "received");
    app.sign_in().await.delete(&policy).await.has_status(204);
    app.owner.get("/v1/team").await.ok();
}

#[tokio::test]
async fn a_dry_run_evaluates_a_policy_on_recent_calls_without_enforcing_it() {
    let app = TestApp::start().await;
    let key = app.agent_key_with(json!({ "name": "chat-widget" })).await;
    key.call("get_agent_config", json!({})).await.tool_output();
    eventually("the call was audited", async || app.database().count("audit WHERE action = 'agent.read'").await == 1)
        .await;
    let outcome = app.owner.post("/v1/policies/test", json!({ "source": example(0) })).await.ok();
    assert_eq!(
        json!([outcome["tried"], outcome["denials"], outcome["deniedCalls"][0]["apiKeyId"], outcome["deniedCalls"][1]]),
        json!([2, ["This key may only chat."], key.id, null])
    );
    key.call("get_agent_config", json!({})).await.tool_output();
}

#[tokio::test]
async fn a_policy_may_call_functions_of_its_own() {
    let app = TestApp::start().await;
    enforce(&app, "is(x) if x == \"f(\" # g(\ndeny contains lower(\"NO\") if { not(is(\"a\")); count(set()) == 0 }")
        .await;
    app.owner.get("/v1/agents").await.refused(403, "policy_denied no");
}

#[tokio::test]
async fn a_policy_on_a_workspace_applies_to_the_default_workspace_moves_webhooks_and_dry_runs() {
    let app = TestApp::start().await;
    let (closed, open) =
        (text(&app.init_output["workspaceId"]), app.create("/v1/workspaces", json!({ "name": "Open" })).await);
    let outside = app.create("/v1/agents", json!({ "name": "Outside", "workspaceId": open })).await;
    let contact = app.create("/v1/contacts", json!({ "name": "Ann" })).await;
    let key = app.account_key(&ACCOUNT_SCOPES).await;
    let hook = json!({ "url": "http://127.0.0.1:1", "events": ["contact.created"] });
    let hook = text(&key.post("/v1/webhooks", hook).await.created()["id"]);
    let source = format!(
        "deny contains \"Closed.\" if {{ input.subject.api_key_id != null; input.resource.workspace_id == \"{closed}\" }}"
    );
    key.get(&format!("/v1/contacts/{contact}")).await.ok();
    eventually("the dry run finds the read", async || {
        app.owner.post("/v1/policies/test", json!({ "source": source })).await.text.contains("Closed.")
    })
    .await;

    enforce(&app, &source).await;
    key.post("/v1/contacts", json!({ "name": "Bob" })).await.refused(403, "Closed.");
    key.post("/v1/agents", json!({ "name": "New" })).await.refused(403, "Closed.");
    key.patch(&format!("/v1/agents/{outside}"), json!({ "workspaceId": closed })).await.refused(403, "Closed.");
    app.create("/v1/contacts", json!({ "name": "Cy" })).await;
    app.finish_jobs().await;
    assert_eq!(app.owner.list(&format!("/v1/webhooks/{hook}/deliveries")).await[0]["status"], "skipped");
}

#[tokio::test]
async fn a_policy_that_waits_to_be_compiled_is_not_saved_for_an_admin_who_has_been_removed() {
    let app = TestApp::start().await;
    let admin = app.person("admin").await;
    let endless = "deny if { xs := numbers.range(1, 5000); some a in xs; some b in xs; some c in xs; a + b + c < 0 }";
    // Four of these run at once, each until it times out.
    let dry_run = |_| app.owner.post("/v1/policies/test", json!({ "source": endless, "input": {} }));
    let mut dry_runs: FuturesUnordered<_> = (0..20).map(dry_run).collect();
    dry_runs.next().await;
    let remove = async {
        dry_runs.by_ref().take(4).count().await;
        app.owner.delete(&admin.path).await.has_status(204);
        dry_runs.count().await;
    };
    let (created, ()) =
        tokio::join!(admin.post("/v1/policies", json!({ "name": "a", "source": "deny if false" })), remove);
    assert_eq!((created.status, app.database().count("policies").await), (401, 0));
}
