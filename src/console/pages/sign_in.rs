use super::parts::*;
use super::{INVITATION, LOGIN};

pub fn login(request: &ConsoleRequest, destination: String) -> Page {
    let form = Form::button(request, "Sign in", &catalog::LOGIN, json!({}))
        .card("", "")
        .fields(&["email", "password"])
        .helping("email", "")
        .helping("password", "The first owner's was printed at the first start.");
    Page { footnote: Some(Link::new("Accept an invitation", INVITATION)), ..Page::new("Sign in", "") }
        .with(form.ending(Outcome::Session).then(destination))
}

pub fn invitation(request: &ConsoleRequest) -> Page {
    let form = Form::button(request, "Join", &catalog::ACCEPT_INVITE, json!({}))
        .card("", "")
        .fields(&["inviteToken", "password"]);
    Page {
        footnote: Some(Link::new("Sign in instead", LOGIN)),
        ..Page::new("Accept an invitation", "Choose your password.")
    }
    .with(form.ending(Outcome::Session).then("/console"))
}

pub fn profile(request: &ConsoleRequest) -> Page {
    let me = request.me().cloned().unwrap_or_default();
    let sign_out =
        Form::button(request, "Sign out everywhere", &catalog::LOGOUT, json!({})).ending(Outcome::Session).then(LOGIN);
    let password = Form::button(request, "Change password", &catalog::CHANGE_PASSWORD, json!({}))
        .card("Password", "Changing it signs you out everywhere else.")
        .fields(&["currentPassword", "newPassword"]);
    Page { badges: vec![Badge::of_status(&me["role"])], ..Page::new("Profile", text(&me["email"])) }
        .with_buttons([sign_out])
        .with(password.ending(Outcome::Session).then("/console"))
}
