use super::prelude::*;
use super::{INVITATION, LOGIN};

pub fn login(request: &ConsoleRequest, destination: String) -> Page {
    let form = Form::button(request, "Sign in", &catalog::LOGIN, json!({}))
        .card("", "")
        .fields(&["email", "password"])
        .with_help("email", "")
        .with_help("password", "The server printed the owner's initial password when it first started.");
    Page { footnote: Some(Link::new("Accept an invitation", INVITATION)), ..Page::new("Sign in", "") }
        .with(form.with_outcome(Outcome::Session).redirect(destination))
}

pub fn invitation(request: &ConsoleRequest) -> Page {
    let form = Form::button(request, "Accept invitation", &catalog::ACCEPT_INVITE, json!({}))
        .card("", "")
        .fields(&["inviteToken", "password"]);
    Page {
        footnote: Some(Link::new("Sign in instead", LOGIN)),
        ..Page::new("Accept an invitation", "Enter your invitation token and choose a password.")
    }
    .with(form.with_outcome(Outcome::Session).redirect("/console"))
}

pub fn profile(request: &ConsoleRequest) -> Page {
    let me = request.me().cloned().unwrap_or_default();
    let sign_out = Form::button(request, "Sign out everywhere", &catalog::LOGOUT, json!({}))
        .with_outcome(Outcome::Session)
        .redirect(LOGIN);
    let password = Form::button(request, "Change password", &catalog::CHANGE_PASSWORD, json!({}))
        .card("Password", "Changing your password signs you out of all other sessions.")
        .fields(&["currentPassword", "newPassword"]);
    Page { badges: vec![Badge::of_status(&me["role"])], ..Page::new("Profile", text(&me["email"])) }
        .with_buttons([sign_out])
        .with(password.with_outcome(Outcome::Session).redirect("/console"))
}
