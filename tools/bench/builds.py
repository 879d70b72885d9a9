"""Builds and installs what the benchmark runs. The other suites need none of this."""

import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
NODE = ROOT / "tools/node_modules/.bin/node"


def release_binary() -> Path:
    return _cargo_build(ROOT) / "keyward"


@cache
def rust_baselines(program: str = "baselines") -> Path:
    return _cargo_build(HERE / "baselines") / program


def typescript_baseline() -> list[Path]:
    folder = HERE / "typescript"
    install = ["npm", "ci", "--ignore-scripts", "--no-audit", "--no-fund", "--loglevel=error"]
    _install(folder / "package-lock.json", folder / "node_modules", install)
    return [NODE, folder / "server.mjs"]


def fastmcp_baseline() -> list[Path]:
    return [python_of("python"), HERE / "python/server.py"]


def python_of(name: str) -> Path:
    """The interpreter of a virtual environment that has the requirements in the folder `name`."""
    folder = HERE / name
    python = folder / ".venv/bin/python"
    install = [str(python), "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "-r", "requirements.txt"]
    _install(folder / "requirements.txt", folder / ".venv", [sys.executable, "-m", "venv", ".venv"], install)
    return python


def pinned_version(name: str, package: str) -> str:
    lines = (HERE / name / "requirements.txt").read_text().splitlines()
    return dict(line.split("==") for line in lines if not line.startswith("#"))[package]


def _cargo_build(crate: Path) -> Path:
    _run(["cargo", "build", "--release", "--locked", "--target-dir", "target"], crate)
    return crate / "target/release"


def _install(pins: Path, destination: Path, *commands: list[str]) -> None:
    """Runs the install commands unless `destination` has a copy of the current pins, which marks a finished install."""
    installed = destination / f"installed-{pins.name}"
    if not installed.exists() or installed.read_bytes() != pins.read_bytes():
        for command in commands:
            _run(command, pins.parent)
        shutil.copyfile(pins, installed)


def _run(command: list[str], folder: Path) -> None:
    # Keeps the user's environment, which may name a registry mirror. Prints to stderr, since stdout is for results.
    subprocess.run(command, cwd=folder, stdout=sys.stderr, check=True)
