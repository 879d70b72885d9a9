"""The cases that measure memory use and startup time."""

import threading
import time
from statistics import median

from tools.bench.calls import GET_CONFIG, exchange
from tools.bench.fixture import Fixture
from tools.bench.keyward import Keyward, keyward
from tools.bench.target import Target
from tools.harness import Background, expect

SAMPLES = 300
# Growth below this is allocator noise.
MAX_GROWTH_PERCENT = 10


def memory(fixture: Fixture) -> None:
    seconds = fixture.sizes.soak_seconds
    with keyward(fixture.binary) as server:
        soak = Target("Keyward", server.load(), server)
        time.sleep(fixture.sizes.warm_up_seconds)
        idle = server.resident_mb()
        fixture.log(f"{idle:.1f} MB idle; now {seconds} s under load")
        samples = _sample_memory(server, soak, seconds)
    fixture.table.rates(fixture.case, soak)
    fixture.table.figure("Memory: idle", idle, "MB", ("under", 30))
    fixture.table.figure("Memory: peak under load", max(samples), "MB", ("under", 100))
    # The first fifth is left out, since caches are still filling.
    fifth = len(samples) // 5
    early, late = median(samples[fifth : 2 * fifth]), median(samples[-fifth:])
    name = f"Memory: growth from the second fifth of {seconds} s to the last"
    fixture.table.figure(
        name, (late / early - 1) * 100, "%", ("under", MAX_GROWTH_PERCENT), f"{early:.1f} to {late:.1f} MB"
    )


def _sample_memory(server: Keyward, soak: Target, seconds: int) -> list[float]:
    samples, ended = [], threading.Event()

    def sample() -> None:
        deadline = time.monotonic() + seconds
        while not ended.wait(max(seconds / SAMPLES, 0.1)) and time.monotonic() < deadline:
            samples.append(server.resident_mb())

    threading.Thread(target=sample).start()
    try:
        soak.runs.append(soak.run(seconds))
    finally:
        ended.set()
    return samples


def start(fixture: Fixture) -> None:
    with keyward(fixture.binary) as server:
        Target("Keyward", server.load(), server).warm_up(fixture.sizes.warm_up_seconds)
        time_starts(fixture, "Start to first reply", server)


def time_starts(fixture: Fixture, name: str, server: Keyward) -> None:
    """Leaves the server stopped."""
    server.server.stop()
    times = [_first_reply_ms(server) for _ in range(3 * fixture.sizes.rounds)]
    fixture.table.figure(name, median(times), "ms", ("under", 100), f"{min(times):.1f} to {max(times):.1f}")


def _first_reply_ms(keyward: Keyward) -> float:
    # Polls the port directly, because Server.start polls the log too slowly for this measurement.
    server, request = keyward.server, keyward.request(GET_CONFIG)
    started = time.perf_counter()
    with Background([server.binary, "serve"], env=server.env, cwd=server.folder) as process:
        while True:
            try:
                reply = exchange(server.url, request)
                break
            except ConnectionRefusedError:
                expect(time.perf_counter() - started < 30, f"the server did not start: {process.stderr}")
                time.sleep(0.001)
        elapsed = time.perf_counter() - started
        reply.result_of(GET_CONFIG)
        process.terminate()
    return elapsed * 1000
