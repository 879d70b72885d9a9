"""The baselines. Each is handed one real result of Keyward's to repeat, so its replies have the same form and size."""

import json
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from tools.bench import builds
from tools.bench.contender import Contender
from tools.bench.keyward import Keyward
from tools.bench.wrk import Load
from tools.harness import Background, expect_equal, free_port

Rival = AbstractContextManager[Contender]


def axum(model: Keyward) -> Rival:
    return _serve("bare axum", [builds.rust_baselines(), "axum"], {}, model)


def rmcp(model: Keyward) -> Rival:
    return _serve("bare rmcp", [builds.rust_baselines(), "rmcp"], {}, model)


def rmcp_repeating(model: Keyward, load: Load) -> Rival:
    return _serve("bare rmcp with the same reply", [builds.rust_baselines(), "rmcp"], {}, model, load)


def rmcp_with_mimalloc(model: Keyward) -> Rival:
    return _serve("bare rmcp with mimalloc", [builds.rust_baselines("with_mimalloc"), "rmcp"], {}, model)


def typescript(model: Keyward, processes: int) -> Rival:
    name = f"TypeScript SDK in {processes} process{'es' if processes > 1 else ''}"
    return _serve(name, [*builds.typescript_baseline(), str(processes)], {"NODE_ENV": "production"}, model)


def fastmcp(model: Keyward) -> Rival:
    env = {"FASTMCP_CHECK_FOR_UPDATES": "off", "FASTMCP_TELEMETRY_MODE": "off", "FASTMCP_LOG_LEVEL": "WARNING"}
    return _serve("FastMCP in 1 process", builds.fastmcp_baseline(), env, model)


@contextmanager
def _serve(
    name: str, command: Sequence[str | Path], env: Mapping[str, str], model: Keyward, like: Load | None = None
) -> Iterator[Contender]:
    like = like or model.load()
    content = like.result["structuredContent"]
    port = free_port()
    command = [*command, str(port), json.dumps(content, separators=(",", ":"))]
    with (
        tempfile.TemporaryDirectory(prefix="keyward-baseline-") as home,
        Background(command, env={"HOME": home, **env}, cwd=Path(home)) as process,
    ):
        process.wait_for_log("listening", timeout=60)
        url = f"http://127.0.0.1:{port}"
        load = Load(url, like.call, [like.call.request(f"{url}/mcp", model.key)])
        expect_equal(load.result["structuredContent"], content)
        expect_equal(json.loads(load.result["content"][0]["text"]), content)
        yield Contender(name, load)
