use futures::future::join_all;

use crate::support::mcp_server::*;
use crate::support::providers::*;
use crate::support::*;

#[tokio::test]
async fn a_run_waits_without_a_slot_survives_a_crash_and_calls_the_approved_tool_once() {
    let mut fixture = ToolApp::with(&[("KEYWARD_MAX_RUNS_PER_KEY", "1")]).await;
    let receiver = FakeProvider::answering([ok(json!({}))]).await;
    let webhook = json!({ "url": receiver.url(), "events": ["approval.requested"] });
    fixture
        .app
        .account_key(&ACCOUNT_SCOPES)
        .await
        .post("/v1/webhooks", webhook.clone())
        .await
        .refused(403, "signed-in");
    fixture.app.create("/v1/webhooks", webhook).await;

    let script = json!([[["lookup", { "order": "1" }], ["refund", { "order": "2" }]]]);
    let chat =
        async |fixture: &ToolApp| fixture.play_as(&fixture.key.header("idempotency-key", "a"), script.clone()).await;
    let waiting = chat(&fixture).await.has_status(202);
    assert_eq!((&waiting["status"], &waiting["creditsUsed"]), (&json!("waiting_for_approval"), &json!(11)));
    assert_eq!(chat(&fixture).await.has_status(202)["approvalId"], waiting["approvalId"]);
    fixture.settled(&fixture.start_mission(json!([])).await).await;
    assert_eq!(fixture.app.database().count("runs WHERE lease_until IS NOT NULL").await, 0);

    let approval = fixture.app.pending_approvals().await.remove(0);
    let fields = ["id", "url", "requestedBy", "requestedByName", "tool", "arguments", "credits"];
    let expected = json!([waiting["approvalId"], waiting["approvalUrl"], fixture.key.id, "Test key", "refund", { "order": "2" }, 10]);
    assert_eq!(json!(fields.map(|name| &approval[name])), expected);
    assert_eq!(receiver.last_body().await["data"], approval);
    assert_eq!(fixture.app.owner.get("/v1/auth/me").await.ok()["pendingApprovals"], 1);

    fixture.app.crash_and_recover().await;
    assert_eq!(fixture.server.calls().await.len(), 1);
    let member = fixture.app.person("member").await;
    assert_eq!(decide(&member, &waiting, "approve", "").await.ok()["decidedBy"], member.id);
    let run = chat(&fixture).await.ok();
    assert_eq!(
        (&results(&run)[1]["result"], &run["creditsUsed"]),
        (&json!(r#"refund of {"order":"2"} is done"#), &json!(22))
    );
    assert_eq!((fixture.server.calls().await.len(), fixture.model.calls().await), (2, 3));
    decide(&member, &waiting, "approve", "").await.refused(409, "already approved");
}

#[tokio::test]
async fn each_call_needs_its_own_decision_and_a_denial_reaches_the_model() {
    let fixture = ToolApp::start().await;
    // More waits than a job has attempts.
    let calls: Value = (0..5).map(|order| json!(["refund", { "order": order }])).collect();
    let started = fixture.key.rpc_2026(
        "tools/call",
        json!({ "name": "trigger_agent", "arguments": { "message": json!([calls]).to_string() } }),
        json!({ "extensions": { "io.modelcontextprotocol/tasks": {} } }),
    );
    let task_id = started.await.rpc_result()["taskId"].clone();
    let mut run = fixture.settled(&json!({ "runId": task_id })).await;
    let capabilities = json!({ "extensions": { "io.modelcontextprotocol/tasks": {} } });
    let task = fixture.key.rpc_2026("tasks/get", json!({ "taskId": task_id }), capabilities).await.rpc_result();
    assert!(
        task["status"] == "working" && text(&task["statusMessage"]).ends_with(&text(&run["approvalUrl"])),
        "{task}"
    );

    for decision in ["deny", "approve", "deny", "deny", "approve"] {
        decide(&fixture.app.owner, &run, decision, " Too much. ").await.ok();
        run = fixture.settled(&run).await;
    }
    assert_eq!(call_statuses(&run), ["refused", "succeeded", "refused", "refused", "succeeded"]);
    assert!(text(&results(&run)[0]["message"]).ends_with("Their note: Too much."), "{run}");
    let orders: Value = fixture.server.calls().await.iter().map(|call| call["arguments"]["order"].clone()).collect();
    assert_eq!((orders, &run["creditsUsed"]), (json!([1, 4]), &json!(22)));
}

#[tokio::test]
async fn people_who_decide_at_once_on_two_nodes_make_one_decision() {
    let fixture = ToolApp::start().await;
    let second_node = fixture.app.installation.serve(&[], &[]).await;
    let (here, there) = (&fixture.app.owner, fixture.app.person("member").await.at_node(&second_node));
    let mut approved = 0;
    for decisions in [["approve", "approve"], ["approve", "deny"], ["deny", "approve"]] {
        let waiting = fixture.play(one_call("refund")).await.has_status(202);
        let people = [here, &there, here, &there].into_iter().zip(decisions.into_iter().cycle());
        let replies = join_all(people.map(|(person, decision)| decide(person, &waiting, decision, ""))).await;
        assert_eq!(sorted_statuses(&replies), [200, 409, 409, 409]);
        approved += replies.iter().filter(|reply| reply.json["status"] == "approved").count();
        assert_eq!(fixture.settled(&waiting).await["status"], "completed");
        assert_eq!(fixture.server.calls().await.len(), approved);
    }
}

#[tokio::test]
async fn an_expired_revoked_or_cancelled_request_calls_nothing_and_its_run_ends() {
    let mut fixture = ToolApp::start().await;
    let app = &fixture.app;
    let mut requests = Vec::new();
    for _ in 0..6 {
        let key = app.agent_key(&["agent:trigger", "agent:tools:call"]).await;
        requests.push((fixture.play_as(&key, one_call("refund")).await.has_status(202), key));
    }
    let member = app.person("member").await;
    let of_member = fixture.play_as(&member, one_call("refund")).await.has_status(202);
    let [expired, revoked, deleted, key_expired, compromised, cancelled] = &requests[..] else { unreachable!() };
    app.database()
        .execute(&format!(
            "UPDATE approvals SET expires_at = expires_at - 86400000 WHERE id = '{}'",
            text(&expired.0["approvalId"])
        ))
        .await;
    app.owner.post(&format!("{}/deactivate", revoked.1.path), json!({})).await.ok();
    app.owner.delete(&deleted.1.path).await.has_status(204);
    app.database().execute(&format!("UPDATE api_keys SET expires_at = 1 WHERE id = '{}'", key_expired.1.id)).await;
    app.owner.post(&format!("{}/rotate", compromised.1.path), json!({ "compromised": true })).await.ok();
    cancelled.1.post(&app.agent_subpath(&format!("runs/{}/cancel", text(&cancelled.0["id"]))), json!({})).await.ok();
    app.owner.delete(&member.path).await.has_status(204);

    let runs: Vec<Value> = requests.iter().map(|(run, _)| run.clone()).chain([of_member]).collect();
    assert_eq!(app.pending_approvals().await.len(), 0);
    for (index, run) in runs.iter().enumerate() {
        decide(&app.owner, run, "approve", "")
            .await
            .refused(409, if index == 0 { "already expired" } else { "already cancelled" });
    }
    // A new node closes ended approvals at once.
    fixture.app.restart(&[]).await;
    fixture.app.wait_for_runs("status IN ('completed', 'failed')", runs.len()).await;
    let mut errors = Vec::new();
    for run in &runs {
        let run = fixture.app.run(run).await;
        assert_eq!(call_statuses(&run), ["refused"]);
        errors.push(run["error"].clone());
    }
    assert_eq!(
        json!(errors),
        json!([null, "unauthorized", "unauthorized", "unauthorized", "cancelled", "cancelled", "unauthorized"])
    );
    assert_eq!(fixture.server.calls().await.len(), 0);
}

#[tokio::test]
async fn an_approval_does_not_cover_another_price_account_or_definition_or_outlast_the_callers_rights() {
    let fixture = ToolApp::start().await;
    let ToolApp { app, server, key, .. } = &fixture;
    let changes = [
        ("price", "price changed"),
        ("headers", "changed after"),
        ("accepted tool", "changed after"),
        ("tool", "withheld"),
        ("scope", "agent:tools:call"),
    ];
    for (change, cause) in changes {
        fixture.give(json!({}), json!({})).await;
        let waiting = fixture.play(one_call("refund")).await.has_status(202);
        match change {
            "price" => _ = app.owner.patch(&fixture.integration_path(), json!({ "creditsPerCall": 11 })).await.ok(),
            "headers" => _ = app.owner.patch(&fixture.integration_path(), json!({ "headers": {} })).await.ok(),
            "scope" => _ = app.owner.patch(&key.path, json!({ "scopes": ["agent:trigger"] })).await.ok(),
            _ => server.state.lock().tools[1]["description"] = json!(change),
        }
        if change == "accepted tool" {
            fixture.give(json!({}), json!({})).await;
        }
        decide(&app.owner, &waiting, "approve", "").await.ok();
        let run = fixture.settled(&waiting).await;
        assert!(text(&run["toolCalls"][0]["result"]).contains(cause), "{change}: {run}");
    }
    assert_eq!(server.calls().await.len(), 0);
}

#[tokio::test]
async fn a_resumed_run_sends_its_steps_unchanged_or_as_text_if_the_model_would_reject_them() {
    let mut fixture = ToolApp::start().await;
    let thinking = json!({ "type": "thinking", "thinking": "Refund it.", "signature": "signed" });
    let call =
        anthropic(json!([thinking, { "type": "tool_use", "id": "use_1", "name": "refund", "input": {} }]), "tool_use");
    let done = anthropic(json!([{ "type": "text", "text": "Done." }]), "end_turn");
    let model = fixture
        .app
        .with_provider("anthropic", [call.clone(), done.clone(), call.clone(), done.clone(), call, done])
        .await;
    for change in [json!({}), json!({ "instructions": "New" }), json!({ "model": "other" })] {
        let waiting = fixture.app.chat(&fixture.key, "Refund").await.has_status(202);
        let before = model.last_body().await;
        fixture.app.owner.patch(&fixture.app.agent_path, change.clone()).await.ok();
        if change == json!({}) {
            fixture.app.restart(&[]).await;
        }
        decide(&fixture.app.owner, &waiting, "approve", "").await.ok();
        assert_eq!(fixture.settled(&waiting).await["reply"], "Done.");
        let after = model.last_body().await;
        if change == json!({}) {
            assert_eq!(
                (&after["system"], &after["tools"], &after["messages"][1]["content"][0]),
                (&before["system"], &before["tools"], &thinking)
            );
            assert_eq!(after["messages"][2]["content"][0]["tool_use_id"], "use_1");
        } else {
            assert!(
                after["messages"][1].is_null()
                    && text(&after["messages"][0]["content"]).contains("refund of {} is done"),
                "{after}"
            );
        }
    }
}

#[tokio::test]
async fn a_run_that_must_answer_after_a_change_of_model_makes_no_more_calls() {
    let fixture = ToolApp::start().await;
    let waiting = fixture.play(one_call("refund")).await.has_status(202);
    let _model = fixture.app.with_provider("openai", [openai_call("lookup", json!({}))]).await;
    decide(&fixture.app.owner, &waiting, "approve", "").await.ok();
    let run = fixture.settled(&waiting).await;
    assert_eq!((&run["status"], call_statuses(&run)), (&json!("failed"), vec!["succeeded".to_owned()]));
}

#[tokio::test]
async fn an_approval_is_not_asked_for_beyond_the_cap_and_is_not_lost_to_a_short_outage() {
    let fixture = ToolApp::start().await;
    let ToolApp { app, server, .. } = &fixture;
    let capped =
        app.agent_key_with(json!({ "scopes": ["agent:trigger", "agent:tools:call"], "spendCapCredits": 10 })).await;
    fixture.play_as(&capped, one_call("refund")).await.refused(402, "spend_cap_reached");
    assert_eq!(app.database().count("approvals").await, 0);

    let waiting = fixture.play(one_call("refund")).await.has_status(202);
    server.state.lock().fault = Some(("tools/list", failure(503, "Restarting")));
    decide(&app.owner, &waiting, "approve", "").await.ok();
    app.hold_jobs(1).await;
    server.state.lock().fault = None;
    let again = json!({ "message": one_call("refund").to_string(), "conversationId": waiting["conversationId"] });
    assert_eq!(results(&fixture.key.post(&app.agent_subpath("chat"), again).await.ok())[0]["error"], "conflict");
    let run = fixture.settled(&waiting).await;
    assert_eq!((call_statuses(&run), &run["creditsUsed"]), (vec!["succeeded".to_owned()], &json!(12)));
}

#[tokio::test]
async fn a_policy_that_hides_an_agents_conversations_hides_its_approvals() {
    let fixture = ToolApp::start().await;
    let (app, receiver) = (&fixture.app, FakeProvider::answering([ok(json!({}))]).await);
    let member = app.person("admin").await;
    member.post("/v1/webhooks", json!({ "url": receiver.url(), "events": ["approval.requested"] })).await.created();
    let source = format!(
        r#"deny contains "No." if {{ input.action == "conversation.read"; input.subject.user_id == "{}" }}"#,
        member.id
    );
    app.create("/v1/policies", json!({ "name": "Private", "source": source })).await;
    let waiting = fixture.play(one_call("refund")).await.has_status(202);
    app.finish_jobs().await;
    member.get(&format!("/v1/approvals/{}", text(&waiting["approvalId"]))).await.refused(403, "policy_denied");
    decide(&member, &waiting, "approve", "").await.refused(403, "policy_denied");
    assert_eq!((member.list("/v1/approvals").await.len(), receiver.calls().await), (0, 0));
    assert_eq!(member.get("/v1/auth/me").await.ok()["pendingApprovals"], 0);
    assert_eq!(app.pending_approvals().await.len(), 1);
}
