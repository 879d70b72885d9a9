//! Other services' key APIs. These routes only translate shapes: every rule is the native operation's.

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
