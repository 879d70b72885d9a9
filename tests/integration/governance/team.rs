use crate::support::*;

#[tokio::test]
async fn an_invitation_works_once_and_only_until_it_expires_or_is_replaced() {
    let app = TestApp::start().await;
    let invite = async || {
        app.owner.post("/v1/team", json!({ "email": " Kim@Example.com", "role": "member" })).await.created()["inviteToken"].clone()
    };
    let accept = async |token: &Value, password| {
        app.anonymous().post("/v1/auth/accept-invite", json!({ "inviteToken": token, "password": password })).await
    };
    let expired = invite().await;
    app.database().execute("UPDATE users SET invite_expires_at = 1").await;
    accept(&expired, PASSWORD).await.refused(401, "expired");
    let (replaced, token) = (invite().await, invite().await);
    accept(&replaced, PASSWORD).await.refused(401, "invitation");
    accept(&token, "short").await.refused(400, "8 characters");
    assert!(!app.database().dump(&[]).await.contains(&text(&token)));

    let kim = app.bearer(&text(&accept(&token, PASSWORD).await.ok()["token"]));
    assert_eq!(kim.get("/v1/auth/me").await.ok()["email"], "kim@example.com");
    accept(&token, PASSWORD).await.refused(401, "was used");
    for organization in [&*app, &app.other_organization().await] {
        organization
            .owner
            .post("/v1/team", json!({ "email": "kim@example.com", "role": "admin" }))
            .await
            .refused(409, "already belongs");
    }
}

#[tokio::test]
async fn demoting_a_person_makes_their_keys_read_only_on_the_next_request() {
    let app = TestApp::start().await;
    let admin = app.person("admin").await;
    let account_key =
        app.key_from(admin.post("/v1/api_keys", json!({ "name": "k", "scopes": ACCOUNT_SCOPES })).await.created());
    let agent_key = app.key_from(
        admin.post(&app.agent_subpath("api-keys"), json!({ "name": "k", "scopes": AGENT_SCOPES })).await.created(),
    );
    for (role, status) in [("member", 200), ("viewer", 403)] {
        app.owner.patch(&admin.path, json!({ "role": role })).await.ok();
        for client in [&*account_key, &*agent_key, &*admin] {
            client.patch(&app.agent_path, json!({ "tone": "dry" })).await.has_status(status);
            client.get(&app.agent_path).await.ok();
        }
        admin.get("/v1/team").await.refused(403, "role admin");
    }
    agent_key.call("trigger_agent", json!({ "message": "Hi" })).await.tool_error("is a viewer");
    assert!(non_empty(account_key.tools().await).iter().all(|tool| tool["annotations"]["readOnlyHint"] == true));
}

#[tokio::test]
async fn removing_a_person_invalidates_their_token_and_revokes_or_transfers_their_keys() {
    let app = TestApp::start().await;
    let new_key_owner = app.person("member").await;
    for (query, status) in [(String::new(), 401), (format!("?transferTo={}", new_key_owner.id), 200)] {
        let admin = app.person("admin").await;
        let key = app.key_from(admin.post("/v1/api_keys", json!({ "name": "k" })).await.created());
        app.owner.delete(&format!("{}?transferTo={}", admin.path, admin.id)).await.refused(400, "`transferTo`");
        app.owner.delete(&format!("{}{query}", admin.path)).await.has_status(204);
        admin.get("/v1/agents").await.refused(401, "");
        key.get("/v1/agents").await.has_status(status);
    }
    app.owner.delete(&new_key_owner.path).await.has_status(204);
    assert_eq!(app.owner.list("/v1/api_keys?status=revoked").await.len(), 2);
}

#[tokio::test]
async fn only_an_owner_manages_owners_and_the_last_owner_cannot_be_removed() {
    let app = TestApp::start().await;
    let (admin, first) =
        (app.person("admin").await, format!("/v1/team/{}", text(&app.owner.get("/v1/auth/me").await.ok()["id"])));
    admin.post("/v1/team", json!({ "email": "a@example.com", "role": "owner" })).await.refused(403, "role owner");
    admin.patch(&admin.path, json!({ "role": "owner" })).await.refused(403, "role owner");
    admin.patch(&first, json!({ "role": "viewer" })).await.refused(403, "role owner");
    admin.delete(&first).await.refused(403, "role owner");

    app.create("/v1/team", json!({ "email": "invited@example.com", "role": "owner" })).await;
    admin
        .post("/v1/team", json!({ "email": "invited@example.com", "role": "viewer" }))
        .await
        .refused(409, "already belongs");
    app.owner.delete(&first).await.refused(409, "last owner");
    app.owner.patch(&first, json!({ "role": "admin" })).await.refused(409, "last owner");

    let second = app.person("owner").await;
    let (one, other) = tokio::join!(app.owner.delete(&second.path), second.delete(&first));
    // The losing request comes from a removed person (401), or would remove the last owner (409).
    let statuses = sorted_statuses(&[one, other]);
    assert!(statuses == [204, 401] || statuses == [204, 409], "{statuses:?}");
}

#[tokio::test]
async fn an_invitation_is_invalid_once_its_sender_is_removed_or_its_role_exceeds_the_senders() {
    let app = TestApp::start().await;
    for is_sender_removed in [true, false] {
        let admin = app.person("admin").await;
        let invited = admin
            .post("/v1/team", json!({ "email": format!("{is_sender_removed}@example.com"), "role": "admin" }))
            .await
            .created();
        match is_sender_removed {
            true => app.owner.delete(&admin.path).await.has_status(204),
            false => {
                app.owner.patch(&format!("/v1/team/{}", text(&invited["id"])), json!({ "role": "owner" })).await.ok()
            }
        };
        app.anonymous()
            .post("/v1/auth/accept-invite", json!({ "inviteToken": invited["inviteToken"], "password": PASSWORD }))
            .await
            .refused(401, "invitation");
    }
}

#[tokio::test]
async fn changing_a_password_needs_the_current_password_and_invalidates_earlier_tokens() {
    let app = TestApp::start().await;
    let person = app.person("viewer").await;
    let change = async |current| {
        person.post("/v1/auth/password", json!({ "currentPassword": current, "newPassword": "another password" })).await
    };
    change("guess").await.refused(403, "currentPassword");
    app.bearer(&text(&change(PASSWORD).await.ok()["token"])).get("/v1/agents").await.ok();
    person.get("/v1/agents").await.refused(401, "Sign in again");
}

#[tokio::test]
async fn only_an_accepted_invitation_holds_an_email_address() {
    let app = TestApp::start().await;
    let other = app.other_organization().await;
    let invitation = json!({ "email": "kim@example.com", "role": "viewer" });
    let mut acceptances = Vec::new();
    for organization in [&*app, &other] {
        let token = organization.owner.post("/v1/team", invitation.clone()).await.created()["inviteToken"].clone();
        acceptances.push(json!({ "inviteToken": token, "password": PASSWORD }));
    }
    app.anonymous().post("/v1/auth/accept-invite", acceptances[1].clone()).await.ok();
    app.anonymous().post("/v1/auth/accept-invite", acceptances[0].clone()).await.refused(409, "another organization");
    app.owner.post("/v1/team", invitation).await.refused(409, "already belongs");
    let session =
        app.anonymous().post("/v1/auth/login", json!({ "email": "kim@example.com", "password": PASSWORD })).await;
    let account = app.bearer(&text(&session.ok()["token"])).get("/v1/account").await.ok();
    assert_eq!(account["id"], other.init_output["organizationId"]);

    app.create("/v1/team", json!({ "email": "lee@example.com", "role": "viewer" })).await;
    app.installation.cli(&["orgs", "create", "--org", "Lee's", "--email", "lee@example.com"]);
}
