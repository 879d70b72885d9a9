"""The results, as Markdown."""

import operator
import os
import platform
import re
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from typing import Literal

from tools.bench.target import Target

Bound = Literal["at least", "at most", "under"]
_COMPARISONS = {"at least": operator.ge, "at most": operator.le, "under": operator.lt}


class Table:
    def __init__(self) -> None:
        self._figures: list[Sequence[str]] = []
        self._rates: list[Sequence[str]] = []

    def figure(self, name: str, value: float, unit: str, goal: tuple[Bound, float] | None, detail: str = "") -> None:
        shown = f"{_digits(value, unit)} {unit}".strip()
        goal_text = verdict = ""
        if goal:
            bound, limit = goal
            goal_text = f"{bound} {limit:g} {unit}".strip()
            verdict = "met" if _COMPARISONS[bound](value, limit) else "**missed**"
        self._figures.append([name, f"{shown} ({detail})" if detail else shown, goal_text, verdict])

    def spread(self, name: str, values: Sequence[float], unit: str, goal: tuple[Bound, float] | None = None) -> None:
        """The median of the rounds, with their range."""
        self.figure(name, median(values), unit, goal, f"{_digits(min(values), unit)} to {_digits(max(values), unit)}")

    def ratio(
        self, name: str, numerators: Sequence[float], denominators: Sequence[float], goal: tuple[Bound, float] | None
    ) -> None:
        """Takes the ratio within each round, since the machine's speed drifts between rounds."""
        ratios = [numerator / denominator for numerator, denominator in zip(numerators, denominators, strict=True)]
        self.spread(name, ratios, "", goal)

    def rate_ratio(self, name: str, numerator: Target, denominator: Target, at_least: float | None = None) -> None:
        goal: tuple[Bound, float] | None = None if at_least is None else ("at least", at_least)
        self.ratio(name, [run.rate for run in numerator.runs], [run.rate for run in denominator.runs], goal)

    def added_latency(self, name: str, through: Target, direct: Target) -> None:
        rounds = zip(through.runs, direct.runs, strict=True)
        self.spread(name, [slower.median_ms - faster.median_ms for slower, faster in rounds], "ms")

    def drain_time(self, name: str, *targets: Target) -> None:
        """Adds nothing if the server writes usage counts at once."""
        if times := [run.drain_seconds for target in targets for run in target.runs if run.drain_seconds is not None]:
            self.spread(name, times, "s")

    def rates(self, case: str, target: Target) -> None:
        rate, p99 = median(run.rate for run in target.runs), median(run.p99_ms for run in target.runs)
        size = len(target.load.sample.body.encode())
        self._rates.append([case, target.name, f"{rate:,.0f}", f"{p99:.1f}", f"{size:,}"])

    def markdown(self) -> str:
        tables = [
            _markdown(["Measure", "Figure", "Target", "Verdict"], self._figures),
            _markdown(["Case", "Server", "Calls/s", "p99, ms", "Reply body, bytes"], self._rates),
        ]
        return "\n\n".join(filter(None, tables))


def _digits(value: float, unit: str) -> str:
    """A figure without a unit is a ratio."""
    if not unit:
        return f"{value:.{3 if value < 0.1 else 2}f}"
    decimals = 0 if unit == "calls/s" else 2 if unit == "ms" and value < 10 else 1
    return f"{value:,.{decimals}f}"


def _markdown(heading: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [heading, ["---"] * len(heading), *rows] if rows else []
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def cores() -> int:
    return len(os.sched_getaffinity(0))


def hardware() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return (
        f"{cores()} cores of {model[1] if model else platform.machine()}, {memory:.0f} GiB, Linux {platform.release()}"
    )
