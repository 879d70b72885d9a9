//! The OAuth consent page. It shows the new-key form for the client that is requesting access.

use super::prelude::*;
use super::{key_form, keys, sign_in};
use crate::auth::{ScopePatterns, ScopeSet};
use crate::features::oauth::{AuthorizationError, AuthorizationRequest, is_metadata_url};
use crate::primitives::cidr::is_loopback_host;
use crate::primitives::time::{DAY, Time};

const SUGGESTED_DAYS: u32 = 90;

pub async fn page(request: &ConsoleRequest) -> Result<Page> {
    let issuer = request.issuer()?;
    let is_signed_in = request.me().is_some();
    // Requires sign-in first, so that an unauthenticated client cannot make the server fetch a URL.
    if !is_signed_in && request.query.get("client_id").is_some_and(|id| is_metadata_url(id)) {
        return Ok(sign_in::login(request, request.url()));
    }
    match AuthorizationRequest::read(request.services(), &issuer, &request.query).await {
        Ok(authorization) if is_signed_in => consent_page(request, authorization).await,
        Ok(_) => Ok(sign_in::login(request, request.url())),
        // Shows a link instead of redirecting, because anyone can register any redirect URL.
        Err(AuthorizationError { error, error_redirect }) => Ok(Page {
            back: None,
            footnote: error_redirect.map(|url| Link::new("Return to the client with this error", url)),
            ..Page::of_error(&error)
        }),
    }
}

async fn consent_page(request: &ConsoleRequest, authorization: AuthorizationRequest) -> Result<Page> {
    let AuthorizationRequest { client_id, client, endpoint, redirect, .. } = &authorization;
    let mut fixed = json!({ "clientId": client_id, "agentId": endpoint.0 });
    let earlier = match request.may(&catalog::FIND_OAUTH_GRANT) {
        true => request.invoke(&catalog::FIND_OAUTH_GRANT, fixed.clone()).await?["grant"].take(),
        false => Value::Null,
    };
    fixed["clientLabel"] = format!("{} at {}", client.name, redirect.host()).into();
    fixed["redirectUri"] = authorization.redirect_uri.as_str().into();
    fixed["codeChallenge"] = authorization.code_challenge.as_str().into();

    let (mut values, selected) = initial_values(&authorization, &earlier);
    values["scopes"] = json!(ScopePatterns::exactly(selected));
    let form = Form::button(request, "Allow", &catalog::CREATE_OAUTH_GRANT, fixed).fields(if earlier.is_null() {
        &[]
    } else {
        &["keepEarlierGrant"]
    });
    let denial = Link::new("Deny", redirect.with_error("access_denied"));
    let form = key_form::with_settings(request, form, endpoint.kind(), ScopeSet::matching(|_| true)).await?;
    let form = form.with_values(&values).with_outcome(Outcome::Silent).redirect(redirect.with_code("{code}"));

    let unselected = ScopeSet::matching(|scope| authorization.scopes.contains(scope) && !selected.contains(scope));
    let warnings = [
        is_loopback_host(redirect.host()).then(|| {
            "Any program on your computer can use this name. Continue only if you started this request.".to_owned()
        }),
        unselected
            .iter()
            .next()
            .map(|_| format!("The client requests more than read access. Select only what it needs: {unselected}")),
        earlier["name"].as_str().map(|name| {
            format!(
                "This replaces your existing grant “{name}”. Its spent credits ({}) carry over.",
                earlier["spentCredits"]
            )
        }),
    ];
    let lead = "The client gets a key for this endpoint only. You can monitor and revoke the key under API Keys.";
    Ok(Page {
        footnote: (!form.is_allowed).then(|| denial.clone()),
        ..Page::new(format!("Connect {}?", client.name), lead)
    }
    .with(facts(request, &authorization).await?)
    .with_all(warnings.into_iter().flatten().map(|warning| Block::Notice(Tone::Warning, warning)))
    .with_all(form.with_alternative(denial).or_notice("Only admins can authorize a client.")))
}

/// Returns the form's initial values and preselected scopes. Requested read scopes are preselected. Any other scope
/// is preselected only if the earlier grant has it. If that selects nothing, the default scopes are preselected.
fn initial_values(authorization: &AuthorizationRequest, earlier: &Value) -> (Value, ScopeSet) {
    let (kind, granted) = (authorization.endpoint.kind(), keys::scopes_of(earlier).1);
    let selected = ScopeSet::matching(|scope| {
        granted.contains(scope) || (authorization.scopes.contains(scope) && scope.only_reads())
    });
    let selected =
        if selected == ScopeSet::default() { ScopePatterns::default_for(kind).scopes(kind) } else { selected };
    let fresh = || json!({ "name": authorization.client.name, "expiresAt": Time::now() + DAY * SUGGESTED_DAYS });
    (if earlier.is_null() { fresh() } else { earlier.clone() }, selected)
}

async fn facts(request: &ConsoleRequest, authorization: &AuthorizationRequest) -> Result<Block> {
    let access = match authorization.endpoint.0 {
        Some(id) => {
            let agent = request.invoke(&catalog::GET_AGENT, json!({ "agentId": id })).await?;
            format!("Only the agent {}", text(&agent["name"]))
        }
        None => "The account, limited to the scopes below".to_owned(),
    };
    let named_by = match url::Url::parse(&authorization.client_id) {
        Ok(url) => Cell::codes(&json!(url.host_str()), 1),
        Err(_) => Cell::of("The client itself (unverified)"),
    };
    let redirect_host = Cell::codes(&json!(authorization.redirect.host()), 1);
    Ok(Block::Facts(
        "Request",
        vec![("Redirects to", redirect_host), ("Name provided by", named_by), ("Access", Cell::of(access))],
    ))
}
