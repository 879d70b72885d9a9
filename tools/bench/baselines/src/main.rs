fn main() -> anyhow::Result<()> {
    baselines::serve()
}
