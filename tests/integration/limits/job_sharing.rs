//! A destination that hangs delays only its own jobs. Each test checks that the others' jobs are done while the first
//! attempts at that destination are still open.

use std::time::Duration;

use wiremock::ResponseTemplate;

use crate::support::mail::{FakeRelay, NO_RESPONSE};
use crate::support::providers::*;
use crate::support::*;

const FOR_EVER: Duration = Duration::from_secs(600);

async fn receiver(organization: &Organization, event: &str, delay: Duration) -> FakeProvider {
    let receiver = FakeProvider::answering([ResponseTemplate::new(204).set_delay(delay)]).await;
    organization.create("/v1/webhooks", json!({ "url": receiver.url(), "events": [event] })).await;
    receiver
}

#[tokio::test]
async fn a_webhook_that_hangs_delays_no_other() {
    let app = TestApp::start().await;
    let other = app.other_organization().await;
    let hanging = receiver(&app, "contact.created", FOR_EVER).await;
    for _ in 0..130 {
        app.create("/v1/contacts", json!({ "name": "Ann" })).await;
    }
    eventually("every slot was taken", async || hanging.calls().await >= 64).await;
    for organization in [&other, &app] {
        let healthy = receiver(organization, "key.revoked", Duration::ZERO).await;
        organization.owner.delete(&organization.account_key(&["read:agents"]).await.path).await.has_status(204);
        eventually("the event arrived", async || healthy.calls().await == 1).await;
    }
    // A backlog that had to go first would have been tried by now.
    assert!(hanging.calls().await < 130);
}

#[tokio::test]
async fn a_relay_that_hangs_delays_no_other() {
    let app = TestApp::start().await;
    let other = app.other_organization().await;
    let hanging = app.mailbox_with_relay(FakeRelay::answering(&[NO_RESPONSE; 99]).await).await;
    for _ in 0..40 {
        app.send(&app.owner, "ann@example.com").await.has_status(202);
    }
    hanging.relay.wait_for(16).await;
    let healthy = other.mailbox().await;
    other.send(&other.owner, "bob@example.com").await.has_status(202);
    healthy.relay.wait_for(1).await;
    assert_eq!(hanging.relay.mails().len(), 16);
}
