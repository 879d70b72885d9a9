//! The MCP tasks extension.

use crate::support::providers::*;
use crate::support::*;

async fn rpc(client: &Client, method: &str, params: Value) -> Reply {
    client.rpc_2026(method, params, json!({ "extensions": { "io.modelcontextprotocol/tasks": {} } })).await
}

async fn start(client: &Client, arguments: Value) -> Value {
    let task = rpc(client, "tools/call", json!({ "name": "trigger_agent", "arguments": arguments })).await.rpc_result();
    assert_eq!(json!([task["resultType"], task["status"]]), json!(["task", "working"]));
    json!({ "taskId": task["taskId"] })
}

#[tokio::test]
async fn a_run_is_a_task_on_either_endpoint_that_any_node_reports_to_its_caller_alone() {
    let app = TestApp::start().await;
    let (_provider, second_node) = (app.with_working_agent().await, app.installation.serve(&[], &[]).await);
    let agent_keys = (app.agent_key(&["agent:trigger"]).await, app.agent_key(&AGENT_SCOPES).await);
    let account_keys = (app.account_key(&["trigger:agents"]).await, app.account_key(&ACCOUNT_SCOPES).await);
    for ((key, other_key), agent_id) in [(agent_keys, None), (account_keys, Some(&app.agent_id))] {
        let task = start(&key, json!({ "message": "Hi", "agentId": agent_id })).await;
        app.finish_jobs().await;
        let ended = rpc(&key.at_node(&second_node), "tasks/get", task.clone()).await.rpc_result();
        assert_eq!(
            json!([ended["status"], ended["result"]["structuredContent"]["reply"]]),
            json!(["completed", "Hello."])
        );
        for method in ["tasks/get", "tasks/cancel"] {
            assert_eq!(rpc(&other_key, method, task.clone()).await.json["error"]["code"], -32602);
            assert_eq!(rpc(&key, method, json!({ "taskId": "unknown" })).await.json["error"]["code"], -32602);
        }
    }
}

#[tokio::test]
async fn a_cancelled_task_makes_no_further_paid_call_and_a_failed_one_has_the_tools_error() {
    let app = TestApp::start().await;
    let provider = app
        .with_provider("openai", [openai_call("get_agent_config", json!({})).set_delay(SLOW), failure(400, "No.")])
        .await;
    let key = app.agent_key(&AGENT_SCOPES).await;
    let task = start(&key, json!({ "message": "Hi" })).await;
    eventually("the provider was called", async || provider.calls().await == 1).await;
    assert_eq!(rpc(&key, "tasks/get", task.clone()).await.rpc_result()["status"], "working");
    rpc(&key, "tasks/cancel", task.clone()).await.rpc_result();
    app.finish_jobs().await;
    assert_eq!(
        (rpc(&key, "tasks/get", task).await.rpc_result()["status"].clone(), provider.calls().await),
        (json!("cancelled"), 1)
    );

    let task = start(&key, json!({ "message": "Hi" })).await;
    app.finish_jobs().await;
    let ended = rpc(&key, "tasks/get", task).await.rpc_result();
    assert!(
        ended["status"] == "completed" && ended["result"]["isError"] == true && ended.to_string().contains("No."),
        "{ended}"
    );
}

#[tokio::test]
async fn a_call_is_no_task_without_the_extension_or_when_it_says_to_wait() {
    let app = TestApp::start().await;
    let (_provider, key) = (app.with_working_agent().await, app.agent_key(&AGENT_SCOPES).await);
    let call = |arguments| json!({ "name": "trigger_agent", "arguments": arguments });
    let undeclared = key.rpc_2026("tools/call", call(json!({ "message": "Hi" })), json!({})).await;
    for reply in [undeclared, rpc(&key, "tools/call", call(json!({ "message": "Hi", "wait": true }))).await] {
        assert_eq!(reply.tool_output()["reply"], "Hello.");
    }
    assert_eq!(rpc(&key, "tools/call", json!({ "name": "get_agent_config" })).await.tool_output()["name"], "Assistant");
}
