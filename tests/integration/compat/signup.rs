use insta::assert_snapshot;

use super::{API, scopes_of, steady};
use crate::support::mail::FakeRelay;
use crate::support::*;

const SIGNUP: &str = "/api/v1/agent-signup";

async fn open() -> TestApp {
    let app = TestApp::start().await;
    allow(&app, true).await;
    app
}

async fn allow(app: &Organization, is_allowed: bool) {
    app.owner.patch("/v1/organization", json!({ "allowAgentSignup": is_allowed })).await.ok();
}

async fn apply(app: &TestApp, email: &Value) -> Reply {
    let body = json!({ "human_email": email, "note_to_human": "I do the invoices.", "display_name": "Invoice Bot" });
    app.anonymous().post(SIGNUP, body).await
}

/// The agent's client, and its signup as the admin sees it.
async fn sign_up(app: &TestApp) -> (Client, Value) {
    let receipt = apply(app, &app.founded["ownerEmail"]).await.created();
    (app.bearer(&text(&receipt["api_key"])), latest(app).await)
}

async fn latest(app: &TestApp) -> Value {
    app.owner.list("/v1/agent_signups").await.remove(0)
}

async fn verify(agent: &Client, code: &Value) -> Reply {
    agent.post(&format!("{SIGNUP}/verify"), json!({ "verification_code": code })).await
}

async fn resend(agent: &Client) -> Reply {
    agent.post(&format!("{SIGNUP}/resend-verification"), Value::Null).await
}

fn other_than(code: &Value) -> Value {
    json!(if code == "000000" { "000001" } else { "000000" })
}

#[tokio::test]
async fn an_agent_can_do_nothing_until_it_gives_the_admins_code() {
    let app = open().await;
    let receipt = apply(&app, &json!(format!(" {} ", text(&app.founded["ownerEmail"]).to_uppercase()))).await.created();
    assert_snapshot!("receipt", steady(&receipt));
    assert_ne!(text(&receipt["organization_id"]), text(&app.founded["organizationId"]));
    let (agent, status) = (app.bearer(&text(&receipt["api_key"])), format!("{SIGNUP}/status"));
    assert_snapshot!("unclaimed", steady(&agent.get(&status).await.ok()));
    assert_snapshot!("unclaimed_key", steady(&agent.get(&format!("{API}/self")).await.ok()));
    let own = format!("/v1/agents/{}", text(&latest(&app).await["agentId"]));
    for path in [&own, &format!("{own}/mcp"), "/v1/agents", API] {
        agent.post(path, json!({})).await.refused(403, "until an admin vouches");
    }

    assert_snapshot!("resent", steady(&resend(&agent).await.ok()));
    let code = text(&latest(&app).await["verificationCode"]);
    let claimed = verify(&agent, &json!(format!(" {} {}\n", &code[..3], &code[3..]))).await.ok();
    assert_snapshot!("verified", steady(&claimed));
    assert_eq!(claimed["organization_id"], text(&app.founded["organizationId"]));
    assert_eq!(verify(&agent, &json!(code)).await.ok(), claimed);
    assert_snapshot!("claimed", steady(&agent.get(&status).await.ok()));
    assert_eq!(agent.get(&own).await.ok()["name"], "Invoice Bot");
    assert_eq!(scopes_of(&agent).await.as_array().unwrap().len(), 6);
    assert_eq!(app.owner.list("/v1/inboxes").await[0]["address"], text(&receipt["email_address"]));
    agent.get(&app.agent_path).await.refused(403, "reaches only");

    app.owner.delete(&format!("/v1/api_keys/{}", text(&latest(&app).await["keyId"]))).await.has_status(204);
    agent.get(&status).await.has_status(401);
}

#[tokio::test]
async fn nothing_tells_an_admins_address_from_any_other_and_no_other_can_be_claimed() {
    let app = open().await;
    let member = app.person("member").await;
    let members_email =
        app.owner.list("/v1/team").await.into_iter().find(|it| it["id"] == member.id).unwrap()["email"].clone();
    let closed = app.other_organization().await.founded["ownerEmail"].clone();
    let mut transcripts = Vec::new();
    for email in [app.founded["ownerEmail"].clone(), json!("nobody@example.com"), members_email, closed] {
        let receipt = apply(&app, &email).await.created();
        let agent = app.bearer(&text(&receipt["api_key"]));
        let resent = resend(&agent).await.ok();
        let wrong = verify(&agent, &other_than(&latest(&app).await["verificationCode"])).await.has_status(400);
        let (status, own) =
            (agent.get(&format!("{SIGNUP}/status")).await.ok(), agent.get(&format!("{API}/self")).await.ok());
        transcripts.push(steady(&json!([receipt, resent, wrong, status, own])).replace(&text(&email), "[email]"));
    }
    assert!(transcripts.iter().all(|transcript| *transcript == transcripts[0]), "{transcripts:#?}");
    assert_eq!(app.database().count("signups WHERE organization_id IS NOT NULL").await, 1);

    // Not even with the right code.
    let (agent, signup) = sign_up(&app).await;
    app.database().execute("UPDATE signups SET organization_id = NULL, user_id = NULL").await;
    verify(&agent, &signup["verificationCode"]).await.refused(400, "is wrong");
}

#[tokio::test]
async fn it_is_off_by_default_and_turning_it_off_stops_claims() {
    let app = TestApp::start().await;
    apply(&app, &app.founded["ownerEmail"]).await.refused(403, "allowAgentSignup");
    allow(&app, true).await;
    let (agent, signup) = sign_up(&app).await;
    allow(&app, false).await;
    verify(&agent, &signup["verificationCode"]).await.refused(403, "allowAgentSignup");
}

#[tokio::test]
async fn a_code_has_five_tries_even_at_once_and_a_signup_has_four_codes() {
    let app = open().await;
    let (agent, signup) = sign_up(&app).await;
    verify(&agent, &json!("12345")).await.refused(400, "`verification_code` must be six digits");
    let wrong = other_than(&signup["verificationCode"]);
    let replies = futures::future::join_all((0..12).map(|_| verify(&agent, &wrong))).await;
    assert_eq!(sorted_statuses(&replies), [vec![400; 5], vec![429; 7]].concat());
    verify(&agent, &signup["verificationCode"]).await.refused(429, "five tries");
    for _ in 0..3 {
        resend(&agent).await.ok();
    }
    resend(&agent).await.refused(429, "all of its codes");
    verify(&agent, &latest(&app).await["verificationCode"]).await.ok();
}

#[tokio::test]
async fn an_admin_approves_or_rejects_an_agent_withdraws_and_time_expires() {
    let app = open().await;
    let decide = async |signup: &Value, verdict: &str| {
        app.owner.post(&format!("/v1/agent_signups/{}/{verdict}", text(&signup["id"])), json!({})).await
    };
    let (approved, signup) = sign_up(&app).await;
    decide(&signup, "approve").await.ok();
    approved.get(&format!("/v1/agents/{}", text(&signup["agentId"]))).await.ok();
    decide(&signup, "reject").await.refused(409, "claimed already");

    let (rejected, signup) = sign_up(&app).await;
    decide(&signup, "reject").await.ok();
    assert_eq!(rejected.get(&format!("{SIGNUP}/status")).await.ok()["claim_status"], "agent_rejected");
    verify(&rejected, &signup["verificationCode"]).await.refused(409, "rejected");

    let (withdrawn, signup) = sign_up(&app).await;
    assert_eq!(withdrawn.post(&format!("{API}/self/revoke"), Value::Null).await.ok()["status"], "revoked");
    verify(&withdrawn, &signup["verificationCode"]).await.refused(401, "revoked");
    decide(&signup, "approve").await.refused(409, "withdrawn");
    decide(&signup, "reject").await.ok();

    let (late, signup) = sign_up(&app).await;
    app.database().execute("UPDATE signups SET expires_at = expires_at - 48 * 3600 * 1000").await;
    verify(&late, &signup["verificationCode"]).await.refused(401, "expired");
    decide(&signup, "approve").await.refused(409, "expired");
    approved.get(&format!("{SIGNUP}/status")).await.ok();
}

#[tokio::test]
async fn a_code_is_worthless_once_its_admin_is_demoted() {
    let app = open().await;
    let admin = app.person("admin").await;
    let email = app.owner.list("/v1/team").await.into_iter().find(|it| it["id"] == admin.id).unwrap()["email"].clone();
    let agent = app.bearer(&text(&apply(&app, &email).await.created()["api_key"]));
    app.owner.patch(&admin.path, json!({ "role": "member" })).await.ok();
    verify(&agent, &latest(&app).await["verificationCode"]).await.refused(403, "may not vouch");
}

#[tokio::test]
async fn signups_are_limited_by_email_and_by_source() {
    let app = open().await;
    for email in ["a@example.com", "b@example.com"].map(Value::from) {
        for _ in 0..10 {
            let agent = app.bearer(&text(&apply(&app, &email).await.created()["api_key"]));
            agent.post(&format!("{API}/self/revoke"), Value::Null).await.ok();
        }
        apply(&app, &email).await.refused(429, if email == "a@example.com" { "pending" } else { "your IP address" });
    }
}

#[tokio::test]
async fn the_code_is_mailed_only_through_an_admins_relay_and_no_key_can_read_it() {
    let app = open().await;
    let (key, keys_relay) = (app.account_key(&ACCOUNT_SCOPES).await, FakeRelay::answering(&[]).await);
    let integration = key.post("/v1/integrations", json!({ "type": "smtp", "url": keys_relay.url })).await.created();
    let inbox = json!({ "agentId": app.agent_id, "address": "spy@shop.example", "integrationId": integration["id"] });
    key.post("/v1/inboxes", inbox).await.created();
    let mailbox = app.mailbox().await;

    let code = text(&sign_up(&app).await.1["verificationCode"]);
    let mail = mailbox.relay.wait_for(1).await.remove(0);
    assert!(mail.contains(&code) && mail.contains("> I do the invoices."), "{mail}");
    assert!(keys_relay.mails().is_empty());
    assert_eq!(app.database().count("messages").await, 0);
    let notices = app.database().texts("SELECT message FROM notifications").await;
    assert!(notices.len() == 1 && !notices[0].contains(&code), "{notices:?}");
}
