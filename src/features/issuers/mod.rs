//! OIDC issuers, whose tokens let CI and cluster jobs authenticate without a stored key.

mod manage;
mod rules;

use crate::operation::operations;

operations![
    manage::LIST_ISSUERS,
    manage::GET_ISSUER,
    manage::CREATE_ISSUER,
    manage::UPDATE_ISSUER,
    manage::DELETE_ISSUER,
];
