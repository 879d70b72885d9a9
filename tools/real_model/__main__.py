"""Runs a built Keyward's agents on a real model: SmolLM2-135M-Instruct, served by llama.cpp on loopback.

Needs llama-server, which conda-forge's package llama.cpp has. The first run installs a converter from PyPI, and
downloads 270 MB of weights from Hugging Face. Later runs need no network.

Run tools/install.sh once, then: tools/.venv/bin/python -m tools.real_model target/debug/keyward
"""

import shutil
import sys
from pathlib import Path

from tools.harness import Report, command_line
from tools.real_model import caps, chat, weights, window
from tools.real_model.fixture import start_fixture

GROUPS = {
    "chat": chat.check,
    "window": window.check,
    "caps": caps.check,
}


def main() -> int:
    parser = command_line(__package__, __doc__, GROUPS)
    parser.add_argument("--llama-server", default="llama-server", metavar="PROGRAM", help="default: the one on PATH")
    parser.add_argument(
        "--cache",
        type=Path,
        default=weights.default_cache(),
        metavar="DIR",
        help="where the model is kept; default: %(default)s",
    )
    arguments = parser.parse_args()
    program = shutil.which(arguments.llama_server)
    if program is None:
        parser.error(f"{arguments.llama_server} was not found: install llama.cpp, or give --llama-server")

    report = Report()
    with report.guard("set-up"):
        model = weights.gguf_file(arguments.cache.absolute())
        with start_fixture(arguments.binary, Path(program).absolute(), model) as fixture:
            for name in arguments.only or GROUPS:
                with report.guard(f"{name}: set-up"):
                    GROUPS[name](report, fixture)
    return report.finish()


if __name__ == "__main__":
    sys.exit(main())
