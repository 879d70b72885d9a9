use crate::support::providers::*;
use crate::support::*;

#[tokio::test]
async fn reasoning_is_never_mailed_however_it_is_marked() {
    let app = TestApp::start().await;
    let mailbox = app.mailbox().await;
    app.owner.patch(&app.agent_path, json!({ "autonomyMode": "auto" })).await.ok();
    let (thought, answer) = ("I may give 40%.", "We can offer 10%.");
    let pieces = ["<thi", "nk>I may give 40%.</th", "ink> We can offer 10%."]
        .map(|piece| openai_chunk(json!({ "content": piece }), None));
    let blocks = json!([{ "type": "thinking", "thinking": [{ "type": "text", "text": thought }] }, { "type": "text", "text": answer }]);
    let replies = [
        openai_reply(&format!("<think>{thought}</think> {answer}")),
        openai_reply(&format!("{thought}\n</think>\n\n{answer}")),
        openai(json!({ "content": answer, "reasoning_content": thought }), "stop"),
        openai(json!({ "content": blocks }), "stop"),
        event_stream(pieces.into_iter().chain([openai_chunk(json!({}), Some("stop"))])),
    ];
    let _provider = app.with_provider("openai", replies.clone()).await;
    for count in 1..=replies.len() {
        mailbox.receive("ann@example.com", "", "Any discount?").await;
        assert!(mailbox.relay.wait_for(count).await[count - 1].trim_end().ends_with(&format!("\r\n\r\n{answer}")));
    }
    assert_eq!(app.database().count("messages WHERE body LIKE '%40%'").await, 0);
}

#[tokio::test]
async fn only_a_known_reason_for_stopping_lets_an_answer_go_out_unreviewed() {
    let app = TestApp::start().await;
    let mailbox = app.mailbox().await;
    app.owner.patch(&app.agent_path, json!({ "autonomyMode": "auto" })).await.ok();
    let incomplete = json!({ "status": "incomplete", "incomplete_details": { "reason": "max_output_tokens" }, "output": [responses_message("Half")] });
    let cases = [
        (json!({}), openai(json!({ "content": "Half" }), "model_length"), "model_length"),
        (json!({}), openai(json!({ "content": "Half" }), "never_heard_of"), "never_heard_of"),
        (json!({ "api": "responses" }), ok(incomplete), "max_output_tokens"),
        (
            json!({ "type": "anthropic" }),
            anthropic(json!([{ "type": "text", "text": "Half" }]), "pause_turn"),
            "pause_turn",
        ),
    ];
    for (fields, reply, reason) in cases {
        let provider = FakeProvider::answering([reply]).await;
        app.run_on(&provider, fields).await;
        mailbox.receive("ann@example.com", "", "Hi").await;
        app.finish_jobs().await;
        let run = app.run(&app.owner.list("/v1/activity?type=run.completed").await[0]).await;
        assert!(run["replyCutOff"] == true && text(&run["cutOffReason"]).contains(reason), "{run}");
    }
    assert_eq!((mailbox.relay.mails().len(), app.database().count("drafts").await), (0, 4));
}

#[tokio::test]
async fn reasoning_goes_back_only_to_the_model_that_wrote_it_and_is_never_shown() {
    let app = TestApp::start().await;
    for name in ["reasoning_content", "reasoning"] {
        let call = json!({ "id": "c", "function": { "name": "get_agent_config", "arguments": "{}" } });
        let replies = [
            openai(json!({ "content": null, name: "Hidden one", "tool_calls": [call] }), "tool_calls"),
            openai(json!({ "content": "Hello.", name: "Hidden two" }), "stop"),
            openai_reply("Again."),
        ];
        let provider = app.with_provider("openai", replies).await;
        let run = app.chat(&app.owner, "Hi").await.ok();
        assert_eq!(provider.last_body().await["messages"][2][name], "Hidden one");
        app.follow_up("More").await.ok();
        assert_eq!(
            provider.last_body().await["messages"][2],
            json!({ "role": "assistant", "content": "Hello.", name: "Hidden two" })
        );

        let thread = app.owner.get(&format!("/v1/conversations/{}", text(&run["conversationId"]))).await.body(200);
        assert!(!format!("{run} {} {thread}", app.run(&run).await).contains("Hidden"));
        let other = app.with_provider("openai", [openai_reply("New here.")]).await;
        app.follow_up("And you?").await.ok();
        assert_eq!(other.last_body().await["messages"][2], json!({ "role": "assistant", "content": "Hello." }));
    }
}

#[tokio::test]
async fn a_server_that_refuses_its_own_reasoning_or_demands_it_on_every_turn_is_served() {
    let app = TestApp::start().await;
    let demand = "The `reasoning_content` in the thinking mode must be passed back to the API.";
    for (is_wanted, refusal) in [(false, "property 'reasoning_content' is unsupported"), (true, demand)] {
        let provider = FakeProvider::responding(move |request| match body_of(request)["messages"].get(2) {
            Some(turn) if turn.get("reasoning_content").is_some() != is_wanted => failure(400, refusal),
            _ => openai(json!({ "content": "Hello.", "reasoning_content": (!is_wanted).then_some("Hm.") }), "stop"),
        })
        .await;
        app.run_on(&provider, json!({})).await;
        app.chat(&app.owner, "Hi").await.ok();
        assert_eq!((app.follow_up("More").await.ok()["creditsUsed"].clone(), provider.calls().await), (json!(1), 3));
    }
}

#[tokio::test]
async fn a_model_that_omits_the_opening_tag_has_no_answer_if_it_is_cut_off_before_the_closing_one() {
    let app = TestApp::start().await;
    let replies = [openai_reply("Hm.</think>Hello."), openai(json!({ "content": "I may give 40%" }), "length")];
    let _provider = app.with_provider("openai", replies).await;
    app.chat(&app.owner, "Hi").await.ok();
    for _ in 0..2 {
        app.chat(&app.owner, "Hi").await.refused(502, "cut off before any text");
    }
}

#[tokio::test]
async fn an_http_agents_reply_is_changed_only_if_it_starts_with_reasoning() {
    let app = TestApp::start().await;
    let about_tags = "Models end their thoughts with </think> and then answer.";
    for (reply, expected) in [(about_tags, about_tags), ("<think>40%</think>10%", "10%")] {
        let _service = app.with_provider("http", [service_reply(reply)]).await;
        assert_eq!(app.chat(&app.owner, "Hi").await.ok()["reply"], expected);
    }
}
