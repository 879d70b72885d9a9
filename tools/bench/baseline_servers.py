"""The baseline servers. Each repeats one real Keyward result, so its replies have the same shape and size."""

import json
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from tools.bench import builds
from tools.bench.keyward import Keyward
from tools.bench.target import Target
from tools.bench.wrk import Load
from tools.harness import Background, expect_equal, free_port

Baseline = AbstractContextManager[Target]


def axum(reference: Keyward) -> Baseline:
    return _serve("bare axum", [builds.rust_baselines(), "axum"], {}, reference)


def rmcp(reference: Keyward) -> Baseline:
    return _serve("bare rmcp", [builds.rust_baselines(), "rmcp"], {}, reference)


def rmcp_repeating(reference: Keyward, load: Load) -> Baseline:
    return _serve("bare rmcp with the same reply", [builds.rust_baselines(), "rmcp"], {}, reference, load)


def rmcp_with_mimalloc(reference: Keyward) -> Baseline:
    return _serve("bare rmcp with mimalloc", [builds.rust_baselines("with_mimalloc"), "rmcp"], {}, reference)


def typescript(reference: Keyward, processes: int) -> Baseline:
    name = f"TypeScript SDK in {processes} process{'es' if processes > 1 else ''}"
    return _serve(name, [*builds.typescript_baseline(), str(processes)], {"NODE_ENV": "production"}, reference)


def fastmcp(reference: Keyward) -> Baseline:
    env = {"FASTMCP_CHECK_FOR_UPDATES": "off", "FASTMCP_TELEMETRY_MODE": "off", "FASTMCP_LOG_LEVEL": "WARNING"}
    return _serve("FastMCP in 1 process", builds.fastmcp_baseline(), env, reference)


@contextmanager
def _serve(
    name: str,
    command: Sequence[str | Path],
    env: Mapping[str, str],
    reference: Keyward,
    reference_load: Load | None = None,
) -> Iterator[Target]:
    reference_load = reference_load or reference.load()
    content = reference_load.result["structuredContent"]
    port = free_port()
    command = [*command, str(port), json.dumps(content, separators=(",", ":"))]
    with (
        tempfile.TemporaryDirectory(prefix="keyward-baseline-") as home,
        Background(command, env={"HOME": home, **env}, cwd=Path(home)) as process,
    ):
        process.wait_for_log("listening", timeout=60)
        url = f"http://127.0.0.1:{port}"
        load = Load(url, reference_load.call, [reference_load.call.request(f"{url}/mcp", reference.key)])
        expect_equal(load.result["structuredContent"], content)
        expect_equal(json.loads(load.result["content"][0]["text"]), content)
        yield Target(name, load)
