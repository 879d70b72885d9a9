//! The baselines with Keyward's allocator, to show how much of the difference comes from mimalloc.

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> anyhow::Result<()> {
    baselines::serve()
}
