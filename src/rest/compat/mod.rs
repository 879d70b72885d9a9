//! Routes that copy other services' key APIs. They only translate formats; the native operations enforce every rule.

mod account;
mod api;
mod exchange;
mod native;
mod translation;

use std::sync::LazyLock;

pub use api::add_detail;
pub use translation::Translation;

pub static TRANSLATIONS: LazyLock<Vec<Translation>> =
    LazyLock::new(|| account::translations().into_iter().chain(api::translations()).collect());
