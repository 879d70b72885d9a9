//! An agent asks for its own identity and key, and an admin approves it.
//!
//! Approval "claims" the signup. Until then the agent is only a row in `signups`. The row is created whether or not
//! the email address belongs to an admin, so that replies do not reveal who is one.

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

use crate::operation::operations;

operations![
    apply::SIGN_UP,
    applicant::VERIFY_SIGNUP,
    applicant::RESEND_SIGNUP_CODE,
    applicant::GET_SIGNUP_STATUS,
    review::LIST_SIGNUPS,
    review::APPROVE_SIGNUP,
    review::REJECT_SIGNUP,
];
