//! The `keyward` command.

/// A call often allocates on one thread and frees on another, which is slow with the system allocator.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    #[cfg(unix)]
    shorten_purge_delay();
    keyward::main()
}

/// mimalloc keeps freed memory for a second, which almost doubles the server's peak while it sends large replies. Safe
/// code can change that only through the environment, which mimalloc reads before `main`. So the server replaces itself
/// with a copy that has the variable set. If that fails, it runs with the default.
#[cfg(unix)]
fn shorten_purge_delay() {
    use std::env;
    use std::os::unix::process::CommandExt;

    // In milliseconds.
    const PURGE_DELAY: &str = "MIMALLOC_PURGE_DELAY";
    if env::args_os().any(|argument| argument == "serve")
        && env::var_os(PURGE_DELAY).is_none()
        && let Ok(program) = env::current_exe()
    {
        let _ = std::process::Command::new(program).args(env::args_os().skip(1)).env(PURGE_DELAY, "10").exec();
    }
}
