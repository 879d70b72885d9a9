//! The console's rules, over plain HTTP. `tools/real_browser.py` drives it in a browser.

mod forms;
mod sessions;

const KEYS: &str = "/console/settings/api-keys";
