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
