//! The steps of authorization that come after scopes and roles.

pub mod approval;
pub mod confirmation;
pub mod policy;
pub mod secret;
