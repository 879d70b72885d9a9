//! The `keyward` command.

fn main() -> std::process::ExitCode {
    keyward::main()
}
