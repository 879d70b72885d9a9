//! People: signing in and out.

mod sign_in;

use crate::operation::Operations;

pub fn operations() -> Operations {
    Operations::default().public(sign_in::login()).account(sign_in::logout())
}
