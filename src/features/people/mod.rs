//! People: the team, and signing in and out.

mod invite;
mod member;
mod sign_in;
mod team;

use crate::auth::{Requirement, Role};
use crate::operation::Operations;

const MANAGES_TEAM: Requirement = Requirement::Role(Role::Admin);

pub fn operations() -> Operations {
    Operations::default()
        .public(sign_in::login())
        .public(sign_in::accept_invite())
        .account(sign_in::change_password())
        .account(sign_in::logout())
        .account(member::get_self())
        .account(member::list_team())
        .account(member::get_member())
        .account(invite::invite())
        .account(invite::reset_password())
        .account(team::update_member())
        .account(team::remove_member())
}
