//! People: signing in and out.

mod email;
mod sign_in;

pub use email::checked_email;

use crate::operation::Operations;

pub fn operations() -> Operations {
    Operations::default().public(sign_in::login()).account(sign_in::logout())
}
