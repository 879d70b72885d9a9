//! An agent asks for its own identity and key, and an admin vouches for it.
//!
//! Until then it is only a row of `signups`, alike for a known and an unknown address.

mod applicant;
mod apply;
mod claim;
mod code;
mod mail;
mod review;
mod signup;

pub use applicant::{UnclaimedKey, describe, withdraw};
pub use mail::mail_code;
pub use signup::ClaimStatus;

use crate::operation::Operations;

pub fn operations() -> Operations {
    Operations::default()
        .public(apply::sign_up())
        .own_key(applicant::verify_signup())
        .own_key(applicant::resend_code())
        .own_key(applicant::signup_status())
        .account(review::list_signups())
        .account(review::approve_signup())
        .account(review::reject_signup())
}
