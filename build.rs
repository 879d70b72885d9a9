//! `sqlx::migrate!` embeds the migrations, and Cargo cannot see a new file there by itself.

fn main() {
    println!("cargo::rerun-if-changed=migrations");
}
