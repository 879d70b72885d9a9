use insta::assert_snapshot;

use super::{API, redacted, scopes_of};
use crate::support::mail::FakeRelay;
use crate::support::*;

const SIGNUP: &str = "/api/v1/agent-signup";

async fn app_with_signup() -> TestApp {
    let app = TestApp::start().await;
    set_signup_allowed(&app, true).await;
    app
}

async fn set_signup_allowed(app: &Organization, is_allowed: bool) {
    app.owner.patch("/v1/organization", json!({ "allowAgentSignup": is_allowed })).await.ok();
}

async fn request_signup(app: &TestApp, email: &Value) -> Reply {
    let body = json!({ "human_email": email, "note_to_human": "I do the invoices.", "display_name": "Invoice Bot" });
    app.anonymous().post(SIGNUP, body).await
}

/// Signs an agent up. Returns the agent's client, and the signup as the admin sees it.
async fn sign_up(app: &TestApp) -> (Client, Value) {
    let receipt = request_signup(app, &app.init_output["ownerEmail"]).await.created();
    (app.bearer(&text(&receipt["api_key"])), latest_signup(app).await)
}

async fn latest_signup(app: &TestApp) -> Value {
    app.owner.list("/v1/agent_signups").await.remove(0)
}

async fn verify(agent: &Client, code: &Value) -> Reply {
    agent.post(&format!("{SIGNUP}/verify"), json!({ "verification_code": code })).await
}

async fn resend(agent: &Client) -> Reply {
    agent.post(&format!("{SIGNUP}/resend-verification"), Value::Null).await
}

fn wrong_code(code: &Value) -> Value {
    json!(if code == "000000" { "000001" } else { "000000" })
}

#[tokio::test]
async fn an_agent_can_do_nothing_until_it_gives_the_admins_code() {
    let app = app_with_signup().await;
    let receipt = request_signup(&app, &json!(format!(" {} ", text(&app.init_output["ownerEmail"]).to_uppercase())))
        .await
        .created();
    assert_snapshot!("receipt", redacted(&receipt));
    assert_ne!(text(&receipt["organization_id"]), text(&app.init_output["organizationId"]));
    let (agent, status) = (app.bearer(&text(&receipt["api_key"])), format!("{SIGNUP}/status"));
    assert_snapshot!("unclaimed", redacted(&agent.get(&status).await.ok()));
    assert_snapshot!("unclaimed_key", redacted(&agent.get(&format!("{API}/self")).await.ok()));
    let own = format!("/v1/agents/{}", text(&latest_signup(&app).await["agentId"]));
    for path in [&own, &format!("{own}/mcp"), "/v1/agents", API] {
        agent.post(path, json!({})).await.refused(403, "until an admin approves");
    }

    assert_snapshot!("resent", redacted(&resend(&agent).await.ok()));
    let code = text(&latest_signup(&app).await["verificationCode"]);
    let claimed = verify(&agent, &json!(format!(" {} {}\n", &code[..3], &code[3..]))).await.ok();
    assert_snapshot!("verified", redacted(&claimed));
    assert_eq!(claimed["organization_id"], text(&app.init_output["organizationId"]));
    assert_eq!(verify(&agent, &json!(code)).await.ok(), claimed);
    assert_snapshot!("claimed", redacted(&agent.get(&status).await.ok()));
    assert_eq!(agent.get(&own).await.ok()["name"], "Invoice Bot");
    assert_eq!(scopes_of(&agent).await.as_array().unwrap().len(), 6);
    assert_eq!(app.owner.list("/v1/inboxes").await[0]["address"], text(&receipt["email_address"]));
    agent.get(&app.agent_path).await.refused(403, "reaches only");

    app.owner.delete(&format!("/v1/api_keys/{}", text(&latest_signup(&app).await["keyId"]))).await.has_status(204);
    agent.get(&status).await.has_status(401);
}

#[tokio::test]
async fn replies_do_not_reveal_whether_an_email_is_an_admins_and_other_signups_cannot_be_claimed() {
    let app = app_with_signup().await;
    let member = app.person("member").await;
    let members_email =
        app.owner.list("/v1/team").await.into_iter().find(|person| person["id"] == member.id).unwrap()["email"].clone();
    let signup_disabled_email = app.other_organization().await.init_output["ownerEmail"].clone();
    let mut transcripts = Vec::new();
    for email in
        [app.init_output["ownerEmail"].clone(), json!("nobody@example.com"), members_email, signup_disabled_email]
    {
        let receipt = request_signup(&app, &email).await.created();
        let agent = app.bearer(&text(&receipt["api_key"]));
        let resent = resend(&agent).await.ok();
        let wrong = verify(&agent, &wrong_code(&latest_signup(&app).await["verificationCode"])).await.has_status(400);
        let (status, own) =
            (agent.get(&format!("{SIGNUP}/status")).await.ok(), agent.get(&format!("{API}/self")).await.ok());
        transcripts.push(redacted(&json!([receipt, resent, wrong, status, own])).replace(&text(&email), "[email]"));
    }
    assert!(transcripts.iter().all(|transcript| *transcript == transcripts[0]), "{transcripts:#?}");
    assert_eq!(app.database().count("signups WHERE organization_id IS NOT NULL").await, 1);

    // A signup that matches no admin cannot be claimed, even with the right code.
    let (agent, signup) = sign_up(&app).await;
    app.database().execute("UPDATE signups SET organization_id = NULL, user_id = NULL").await;
    verify(&agent, &signup["verificationCode"]).await.refused(400, "is wrong");
}

#[tokio::test]
async fn signup_is_off_by_default_and_turning_it_off_stops_claims() {
    let app = TestApp::start().await;
    request_signup(&app, &app.init_output["ownerEmail"]).await.refused(403, "allowAgentSignup");
    set_signup_allowed(&app, true).await;
    let (agent, signup) = sign_up(&app).await;
    set_signup_allowed(&app, false).await;
    verify(&agent, &signup["verificationCode"]).await.refused(403, "allowAgentSignup");
}

#[tokio::test]
async fn a_code_allows_five_tries_even_concurrently_and_a_signup_allows_four_codes() {
    let app = app_with_signup().await;
    let (agent, signup) = sign_up(&app).await;
    verify(&agent, &json!("12345")).await.refused(400, "`verification_code` must be six digits");
    let wrong = wrong_code(&signup["verificationCode"]);
    let replies = futures::future::join_all((0..12).map(|_| verify(&agent, &wrong))).await;
    assert_eq!(sorted_statuses(&replies), [vec![400; 5], vec![429; 7]].concat());
    verify(&agent, &signup["verificationCode"]).await.refused(429, "five tries");
    for _ in 0..3 {
        resend(&agent).await.ok();
    }
    resend(&agent).await.refused(429, "all of its codes");
    verify(&agent, &latest_signup(&app).await["verificationCode"]).await.ok();
}

#[tokio::test]
async fn a_signup_can_be_approved_rejected_or_withdrawn_and_otherwise_expires() {
    let app = app_with_signup().await;
    let decide = async |signup: &Value, decision: &str| {
        app.owner.post(&format!("/v1/agent_signups/{}/{decision}", text(&signup["id"])), json!({})).await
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

    let (expired, signup) = sign_up(&app).await;
    app.database().execute("UPDATE signups SET expires_at = expires_at - 48 * 3600 * 1000").await;
    verify(&expired, &signup["verificationCode"]).await.refused(401, "expired");
    decide(&signup, "approve").await.refused(409, "expired");
    approved.get(&format!("{SIGNUP}/status")).await.ok();
}

#[tokio::test]
async fn a_code_stops_working_once_its_admin_is_demoted() {
    let app = app_with_signup().await;
    let admin = app.person("admin").await;
    let email =
        app.owner.list("/v1/team").await.into_iter().find(|person| person["id"] == admin.id).unwrap()["email"].clone();
    let agent = app.bearer(&text(&request_signup(&app, &email).await.created()["api_key"]));
    app.owner.patch(&admin.path, json!({ "role": "member" })).await.ok();
    verify(&agent, &latest_signup(&app).await["verificationCode"]).await.refused(403, "may not approve");
}

#[tokio::test]
async fn signups_are_limited_per_email_and_per_ip_address() {
    let app = app_with_signup().await;
    for email in ["a@example.com", "b@example.com"].map(Value::from) {
        for _ in 0..10 {
            let agent = app.bearer(&text(&request_signup(&app, &email).await.created()["api_key"]));
            agent.post(&format!("{API}/self/revoke"), Value::Null).await.ok();
        }
        request_signup(&app, &email)
            .await
            .refused(429, if email == "a@example.com" { "pending" } else { "your IP address" });
    }
}

#[tokio::test]
async fn the_code_is_mailed_only_through_an_admins_relay_and_no_key_can_read_it() {
    let app = app_with_signup().await;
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
