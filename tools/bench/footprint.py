"""The cases on memory and on the time to start."""

import threading
import time
from statistics import median

from tools.bench.calls import GET_CONFIG, exchange
from tools.bench.contender import Contender
from tools.bench.keyward import Keyward, keyward
from tools.bench.stage import Stage
from tools.harness import Background, expect

SAMPLES = 300
# Less than this is the allocator's noise.
FLAT_PERCENT = 10


def memory(stage: Stage) -> None:
    seconds = stage.sizes.soak_seconds
    with keyward(stage.binary) as server:
        soak = Contender("Keyward", server.load(), server)
        time.sleep(stage.sizes.warm_up_seconds)
        idle = server.resident_mb()
        stage.say(f"{idle:.1f} MB idle; now {seconds} s under load")
        samples = _sample_memory(server, soak, seconds)
    stage.table.rates(stage.case, soak)
    stage.table.figure("Memory: idle", idle, "MB", ("under", 30))
    stage.table.figure("Memory: peak under load", max(samples), "MB", ("under", 100))
    # The first fifth is left out, since caches are still filling.
    fifth = len(samples) // 5
    early, late = median(samples[fifth : 2 * fifth]), median(samples[-fifth:])
    name = f"Memory: growth from the second fifth of {seconds} s to the last"
    stage.table.figure(name, (late / early - 1) * 100, "%", ("under", FLAT_PERCENT), f"{early:.1f} to {late:.1f} MB")


def _sample_memory(server: Keyward, soak: Contender, seconds: int) -> list[float]:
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


def start(stage: Stage) -> None:
    with keyward(stage.binary) as server:
        Contender("Keyward", server.load(), server).run(stage.sizes.warm_up_seconds, read_replies=True)
        time_starts(stage, "Start to first reply", server)


def time_starts(stage: Stage, name: str, server: Keyward) -> None:
    """Leaves the server stopped."""
    server.server.stop()
    times = [_first_reply_ms(server) for _ in range(3 * stage.sizes.rounds)]
    stage.table.figure(name, median(times), "ms", ("under", 100), f"{min(times):.1f} to {max(times):.1f}")


def _first_reply_ms(keyward: Keyward) -> float:
    # Server.start reads the log too seldom for this.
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
