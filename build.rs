//! Rebuilds when `migrations/` changes. `sqlx::migrate!` embeds those files, and Cargo would not notice a new one.

fn main() {
    println!("cargo::rerun-if-changed=migrations");
}
