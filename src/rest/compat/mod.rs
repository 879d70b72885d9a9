//! Routes that copy other services' key APIs. They only translate formats; the native operations enforce every rule.

mod account;
mod api;
mod error_format;
mod exchange;
mod native;
mod routing;
mod translation;
mod version;

use std::sync::LazyLock;

pub use error_format::ErrorFormat;
pub use routing::add_routes;
pub use translation::Translation;

pub static TRANSLATIONS: LazyLock<Vec<Translation>> =
    LazyLock::new(|| account::translations().into_iter().chain(api::translations()).collect());
