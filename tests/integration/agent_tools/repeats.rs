//! A new message or a client's retry must not repeat what an earlier run has done.

use crate::support::mcp_server::*;
use crate::support::providers::*;
use crate::support::*;

const WARNING: &str = "may have had an effect";

#[tokio::test]
async fn a_run_that_fails_after_an_effect_says_so_to_its_caller_and_to_the_next_run() {
    let fixture = ToolApp::start().await;
    let ToolApp { app, key, .. } = &fixture;
    fixture.give(json!({}), json!({ "approval": "never" })).await;
    let busy = failure(429, "Busy").insert_header("retry-after", "3600");
    for (tool, has_effect) in [("lookup", false), ("refund", true)] {
        let model =
            app.with_provider("openai", [openai_call(tool, json!({})), busy.clone(), openai_reply("Hi.")]).await;
        let failed = app.chat(key, "Do it").await;
        assert_eq!(
            (failed.text.contains(WARNING), failed.headers.contains_key("retry-after")),
            (has_effect, !has_effect)
        );

        let conversation = &app.owner.list("/v1/conversations").await[0]["id"];
        key.post(&app.agent_subpath("chat"), json!({ "message": "Hello?", "conversationId": conversation })).await.ok();
        let sent = turns(&model.last_body().await);
        assert!(sent.len() == 3 && sent[1].contains(&format!("1 of `{tool}` (succeeded)")), "{sent:?}");
    }

    // A run's own reply needs no such note.
    let model = app.with_provider("openai", [openai_call("refund", json!({})), openai_reply("Done.")]).await;
    let conversation = &app.chat(key, "Do it").await.ok()["conversationId"];
    key.post(&app.agent_subpath("chat"), json!({ "message": "Thanks", "conversationId": conversation })).await.ok();
    assert_eq!(turns(&model.last_body().await), ["Do it", "Done.", "Thanks"]);
}

#[tokio::test]
async fn a_retry_after_a_hang_up_gets_the_error_of_a_run_that_had_an_effect() {
    let fixture = ToolApp::start().await;
    let ToolApp { app, key, .. } = &fixture;
    fixture.give(json!({}), json!({ "approval": "never" })).await;
    let model =
        app.with_provider("openai", [openai_call("refund", json!({})), failure(400, "No").set_delay(SLOW)]).await;
    let trigger = async || key.call("trigger_agent", json!({ "message": "Do it" })).await;
    drop(model.in_flight(trigger(), 2).await);
    app.wait_for_runs("hung_up_at IS NOT NULL AND status = 'failed'", 1).await;
    assert!(trigger().await.text.contains(WARNING));
    assert_eq!(model.calls().await, 2);
}

#[tokio::test]
async fn asking_again_during_a_wait_makes_no_second_request_for_approval() {
    let fixture = ToolApp::start().await;
    let ToolApp { app, key, model, .. } = &fixture;
    let message = one_call("refund").to_string();
    let trigger = async |arguments| key.call("trigger_agent", arguments).await.tool_output();
    let waiting = trigger(json!({ "message": message })).await;
    assert_eq!(trigger(json!({ "message": message })).await["approvalId"], waiting["approvalId"]);

    let next = trigger(json!({ "message": message, "conversationId": waiting["conversationId"] })).await;
    assert!(text(&results(&next)[0]["message"]).contains("already waits"), "{next}");
    assert!(turns(&model.bodies().await[1])[1].contains("(waiting_for_approval)"));
    assert_eq!(app.pending_approvals().await.len(), 1);

    // The first repeat after the decision gets the answer. Only a further one is a new request.
    decide(&app.owner, &waiting, "approve", "").await.ok();
    let answered = trigger(json!({ "message": message })).await;
    assert_eq!((&answered["id"], results(&answered).len()), (&waiting["id"], 1));
    assert_ne!(trigger(json!({ "message": message })).await["id"], waiting["id"]);
}
