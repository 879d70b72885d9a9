//! The same with Keyward's allocator, which shows how much of a ratio is owed to that.

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> anyhow::Result<()> {
    baselines::serve()
}
