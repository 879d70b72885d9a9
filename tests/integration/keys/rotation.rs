use crate::support::*;

async fn rotate(app: &TestApp, key: &Key, body: Value) -> Key {
    let reply = app.owner.post(&format!("{}/rotate", key.path), body).await;
    assert_eq!(reply.header("cache-control"), "no-store");
    app.key_from(reply.ok())
}

fn seconds_of_grace(key: &Key) -> i64 {
    let time = |field: &str| text(&key.created[field]).parse::<jiff::Timestamp>().unwrap().as_second();
    time("rotationGraceUntil") - time("updatedAt")
}

#[tokio::test]
async fn the_previous_secret_works_for_a_day_and_older_secrets_do_not() {
    let app = TestApp::start().await;
    let first = app.agent_key_with(json!({})).await;
    let second = rotate(&app, &first, Value::Null).await;
    assert_eq!((&second.id, seconds_of_grace(&second)), (&first.id, 86_400));
    first.get(&app.agent_path).await.ok();

    let third = rotate(&app, &first, json!({ "graceSeconds": 604_800 })).await;
    assert_eq!(seconds_of_grace(&third), 604_800);
    first.get(&app.agent_path).await.refused(401, "not known");
    second.get(&app.agent_path).await.ok();
    third.get(&app.agent_path).await.ok();
}

#[tokio::test]
async fn the_previous_secret_stops_working_when_its_grace_window_ends() {
    let app = TestApp::start().await;
    let first = app.account_key_with(json!({})).await;
    let second = rotate(&app, &first, json!({ "graceSeconds": 0 })).await;
    first.get("/v1/agents").await.refused(401, "");

    let third = rotate(&app, &first, json!({ "graceSeconds": 1 })).await;
    eventually("the window ended", async || second.get("/v1/agents").await.status == 401).await;
    second.get("/v1/agents").await.refused(401, "rotated");
    third.get("/v1/agents").await.ok();
}

#[tokio::test]
async fn the_grace_window_is_at_most_a_week() {
    let app = TestApp::start().await;
    let key = app.account_key_with(json!({})).await;
    for seconds in [-1, 604_801] {
        app.owner
            .post(&format!("{}/rotate", key.path), json!({ "graceSeconds": seconds }))
            .await
            .refused(400, "graceSeconds");
    }
}

#[tokio::test]
async fn rotation_keeps_the_spent_credits() {
    let app = TestApp::start().await;
    let _provider = app.with_working_agent().await;
    let key = app.agent_key_with(json!({ "scopes": ["agent:trigger"], "spendCapCredits": 1 })).await;
    app.chat(&key, "Hi").await.ok();
    app.chat(&*rotate(&app, &key, Value::Null).await, "Hi").await.refused(402, "spend_cap_reached");
}
