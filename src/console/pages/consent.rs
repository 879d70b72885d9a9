//! OAuth's consent page: the form for a new key, for a client that has asked for one.

use super::parts::*;
use super::{key_form, keys, sign_in};
use crate::auth::{ScopePatterns, ScopeSet};
use crate::features::oauth::{AuthorizationRequest, Fault, is_document_address};
use crate::primitives::cidr::is_loopback_host;
use crate::primitives::time::{DAY, Time};

const SUGGESTED_DAYS: u32 = 90;

pub async fn page(request: &ConsoleRequest) -> Result<Page> {
    let issuer = request.issuer()?;
    let is_signed_in = request.me().is_some();
    // A stranger must not make the server fetch an address.
    if !is_signed_in && request.query.get("client_id").is_some_and(|id| is_document_address(id)) {
        return Ok(sign_in::login(request, request.address()));
    }
    match AuthorizationRequest::read(request.services(), &issuer, &request.query).await {
        Ok(authorization) if is_signed_in => ask(request, authorization).await,
        Ok(_) => Ok(sign_in::login(request, request.address())),
        // A link and not a redirect, since anyone can register any address.
        Err(Fault { error, report_at }) => Ok(Page {
            back: None,
            footnote: report_at.map(|address| Link::new("Tell the client, and return to it", address)),
            ..Page::of_error(&error)
        }),
    }
}

async fn ask(request: &ConsoleRequest, authorization: AuthorizationRequest) -> Result<Page> {
    let AuthorizationRequest { client_id, client, endpoint, way_back, .. } = &authorization;
    let mut fixed = json!({ "clientId": client_id, "agentId": endpoint.0 });
    let earlier = match request.may(&catalog::FIND_OAUTH_GRANT) {
        true => request.invoke(&catalog::FIND_OAUTH_GRANT, fixed.clone()).await?["grant"].take(),
        false => Value::Null,
    };
    fixed["clientLabel"] = format!("{} at {}", client.name, way_back.host()).into();
    fixed["redirectUri"] = authorization.redirect_uri.as_str().into();
    fixed["codeChallenge"] = authorization.code_challenge.as_str().into();

    let (mut terms, ticked) = starting_terms(&authorization, &earlier);
    terms["scopes"] = json!(ScopePatterns::exactly(ticked));
    let form = Form::button(request, "Allow", &catalog::CREATE_OAUTH_GRANT, fixed).fields(if earlier.is_null() {
        &[]
    } else {
        &["keepEarlierGrant"]
    });
    let denial = Link::new("Deny", way_back.with_error("access_denied"));
    let form = key_form::with_terms(request, form, endpoint.kind(), ScopeSet::matching(|_| true)).await?;
    let form = form.starting_with(&terms).ending(Outcome::Silent).then(way_back.with_code("{code}"));

    let unticked = ScopeSet::matching(|scope| authorization.scopes.contains(scope) && !ticked.contains(scope));
    let warnings = [
        is_loopback_host(way_back.host()).then(|| {
            "Any program on your computer can use this name. Go on only if you have just started this.".to_owned()
        }),
        unticked
            .iter()
            .next()
            .map(|_| format!("It also asks for more than reading. Tick only what it should have of: {unticked}")),
        earlier["name"].as_str().map(|name| {
            format!(
                "This replaces your grant “{name}”, and carries over the credits that it has spent: {}.",
                earlier["spentCredits"]
            )
        }),
    ];
    let lead = "It gets a key for this one endpoint, which you can watch and revoke under API Keys.";
    Ok(Page {
        footnote: (!form.is_allowed).then(|| denial.clone()),
        ..Page::new(format!("Connect {}?", client.name), lead)
    }
    .with(facts(request, &authorization).await?)
    .with_all(warnings.into_iter().flatten().map(|warning| Block::Notice(Tone::Warning, warning)))
    .with_all(form.beside(denial).or_notice("Only an admin lets a client in.")))
}

/// Reading is ticked for the asking. More than that is ticked only if an earlier grant holds it.
fn starting_terms(authorization: &AuthorizationRequest, earlier: &Value) -> (Value, ScopeSet) {
    let (kind, held) = (authorization.endpoint.kind(), keys::scopes_of(earlier).1);
    let ticked = ScopeSet::matching(|scope| {
        held.contains(scope) || (authorization.scopes.contains(scope) && scope.only_reads())
    });
    let ticked = if ticked == ScopeSet::default() { ScopePatterns::default_for(kind).scopes(kind) } else { ticked };
    let fresh = || json!({ "name": authorization.client.name, "expiresAt": Time::now() + DAY * SUGGESTED_DAYS });
    (if earlier.is_null() { fresh() } else { earlier.clone() }, ticked)
}

async fn facts(request: &ConsoleRequest, authorization: &AuthorizationRequest) -> Result<Block> {
    let reach = match authorization.endpoint.0 {
        Some(id) => {
            let agent = request.invoke(&catalog::GET_AGENT, json!({ "agentId": id })).await?;
            format!("The agent {}, and nothing else", text(&agent["name"]))
        }
        None => "The account, within the scopes below".to_owned(),
    };
    let named_by = match url::Url::parse(&authorization.client_id) {
        Ok(address) => Cell::codes(&json!(address.host_str()), 1),
        Err(_) => Cell::of("The client itself. Nobody has checked it."),
    };
    let sent_to = Cell::codes(&json!(authorization.way_back.host()), 1);
    Ok(Block::Facts(
        "Request",
        vec![("Access goes to", sent_to), ("Name given by", named_by), ("Reaches", Cell::of(reach))],
    ))
}
