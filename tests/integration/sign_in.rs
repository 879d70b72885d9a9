use base64::prelude::*;

use crate::support::*;

async fn login(client: &Client, email: &str, password: &str) -> Reply {
    client.post("/v1/auth/login", json!({ "email": email, "password": password })).await
}

#[tokio::test]
async fn sign_in_normalizes_the_email_and_ignores_a_stale_token() {
    let app = TestApp::start().await;
    let session =
        login(&app.bearer("eyJstale.to.ken"), " Owner@Example.COM ", &text(&app.init_output["ownerPassword"]))
            .await
            .ok();
    app.bearer(&text(&session["token"])).get("/v1/api_keys").await.ok();
}

#[tokio::test]
async fn a_wrong_password_and_an_unknown_email_look_the_same() {
    let app = TestApp::start().await;
    for email in ["owner@example.com", "nobody@example.com"] {
        login(&app.anonymous(), email, "guess").await.refused(401, "The email or the password is wrong.");
    }
}

#[tokio::test]
async fn password_guessing_is_throttled_without_locking_out_other_ip_addresses() {
    let app = TestApp::with(&[("KEYWARD_TRUSTED_PROXIES", "127.0.0.1")]).await;
    let (guesser, password) =
        (app.anonymous().header("x-forwarded-for", "203.0.113.9"), text(&app.init_output["ownerPassword"]));
    let guesses = futures::future::join_all((0..15).map(|_| login(&guesser, "owner@example.com", "guess"))).await;
    assert_eq!(sorted_statuses(&guesses), [vec![401; 10], vec![429; 5]].concat());
    let throttled = login(&guesser, "owner@example.com", &password).await;
    throttled.refused(429, "Too many failed sign-ins");
    assert_eq!(throttled.header("retry-after"), "300");
    for _ in 0..11 {
        login(&app.anonymous(), "owner@example.com", &password).await.ok();
    }
}

#[tokio::test]
async fn signing_out_invalidates_all_of_the_persons_tokens() {
    let app = TestApp::start().await;
    app.sign_in().await.post("/v1/auth/logout", Value::Null).await.has_status(204);
    app.owner.get("/v1/agents").await.refused(401, "Sign in again");
    app.sign_in().await.get("/v1/agents").await.ok();
}

#[tokio::test]
async fn a_token_without_our_signature_is_refused() {
    let app = TestApp::start().await;
    let token = text(
        &login(&app.anonymous(), "owner@example.com", &text(&app.init_output["ownerPassword"])).await.ok()["token"],
    );
    let [header, claims, signature] = token.split('.').collect::<Vec<_>>()[..] else { panic!("{token}") };
    let unsigned = BASE64_URL_SAFE_NO_PAD.encode(r#"{"alg":"none"}"#);
    let reversed: String = signature.chars().rev().collect();
    for forged in [format!("{unsigned}.{claims}."), format!("{header}.{claims}.{reversed}")] {
        app.bearer(&forged).get("/v1/agents").await.refused(401, "not valid");
    }
}
