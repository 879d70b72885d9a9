"""Makes the model's GGUF file on first use, and keeps it outside the repository."""

import hashlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tools.harness import run

REPOSITORY = "HuggingFaceTB/SmolLM2-135M-Instruct"
REVISION = "12fd25f77366fa6b3b4b768ec3050bf629380bac"
CONVERT = Path(__file__).with_name("convert.py")
REQUIREMENTS = Path(__file__).with_name("requirements.txt")
# The download gets only the variables that say how to reach the hub, and so none of the user's tokens.
NETWORK_VARIABLES = {"HF_ENDPOINT", "HF_HUB_DISABLE_XET", "HF_HUB_DOWNLOAD_TIMEOUT", "HF_HUB_ETAG_TIMEOUT"}
NETWORK_VARIABLES |= {"HTTPS_PROXY", "NO_PROXY", "SSL_CERT_DIR", "SSL_CERT_FILE"}


def default_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "keyward-real-model"


def gguf_file(cache: Path) -> Path:
    # The name changes with the recipe, so that a file from an older converter is not used.
    recipe = hashlib.sha256(REVISION.encode() + CONVERT.read_bytes() + REQUIREMENTS.read_bytes()).hexdigest()
    model = cache / f"{REPOSITORY.partition('/')[2]}-{recipe[:12]}.gguf"
    if not model.exists():
        print(f"Downloading {REPOSITORY} and converting it to {model}", file=sys.stderr)
        cache.mkdir(parents=True, exist_ok=True)
        # The file is moved into place when it is whole, so that an interrupted run leaves no broken model.
        with tempfile.TemporaryDirectory(dir=cache) as folder:
            _convert(Path(folder)).rename(model)
    return model


def _convert(folder: Path) -> Path:
    python, home, output = folder / "venv/bin/python", folder / "home", folder / "model.gguf"
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    # pip keeps the user's environment, which may name a registry mirror.
    install = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--requirement"]
    subprocess.run([python, *install, REQUIREMENTS], stdout=sys.stderr, check=True)
    home.mkdir()
    env = {name: value for name, value in os.environ.items() if name.upper() in NETWORK_VARIABLES}
    env |= {"HOME": str(home), "HF_HUB_DISABLE_TELEMETRY": "1"}
    run([python, "-I", CONVERT, REPOSITORY, REVISION, output], env=env, cwd=folder, timeout=1800)
    return output
