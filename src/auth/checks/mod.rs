//! The steps of authorization that come after scopes and roles.

pub mod confirmation;
pub mod policy;
