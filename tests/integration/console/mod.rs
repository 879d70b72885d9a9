//! The console's forms and sessions, over plain HTTP. `tools/e2e/console` tests the console in a browser.

mod forms;
mod pages;
mod sessions;

const KEYS: &str = "/console/settings/api-keys";
