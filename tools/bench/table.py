"""The results, as Markdown."""

import operator
import os
import platform
import re
from collections.abc import Sequence
from pathlib import Path
from statistics import median
from typing import Literal

from tools.bench.contender import Contender

Bound = Literal["at least", "at most", "under"]
_HOLDS = {"at least": operator.ge, "at most": operator.le, "under": operator.lt}


class Table:
    def __init__(self) -> None:
        self._figures: list[Sequence[str]] = []
        self._rates: list[Sequence[str]] = []

    def figure(self, name: str, value: float, unit: str, target: tuple[Bound, float] | None, detail: str = "") -> None:
        shown = f"{value:.1f} {unit}" if unit else f"{value:.2f}"
        goal = verdict = ""
        if target:
            bound, limit = target
            goal = f"{bound} {limit:g} {unit}".strip()
            verdict = "met" if _HOLDS[bound](value, limit) else "**missed**"
        self._figures.append([name, f"{shown} ({detail})" if detail else shown, goal, verdict])

    def ratio(
        self, name: str, these: Sequence[float], those: Sequence[float], target: tuple[Bound, float] | None
    ) -> None:
        """Divides within each round, since the machine's speed drifts between rounds."""
        ratios = [this / that for this, that in zip(these, those, strict=True)]
        self.figure(name, median(ratios), "", target, f"{min(ratios):.2f} to {max(ratios):.2f}")

    def rate_ratio(self, name: str, this: Contender, that: Contender, at_least: float | None = None) -> None:
        target: tuple[Bound, float] | None = None if at_least is None else ("at least", at_least)
        self.ratio(name, [run.rate for run in this.runs], [run.rate for run in that.runs], target)

    def rates(self, case: str, contender: Contender) -> None:
        rate, p99 = median(run.rate for run in contender.runs), median(run.p99_ms for run in contender.runs)
        size = len(contender.load.sample.body.encode())
        self._rates.append([case, contender.name, f"{rate:,.0f}", f"{p99:.1f}", f"{size:,}"])

    def markdown(self) -> str:
        tables = [
            _markdown(["Measure", "Figure", "Target", "Verdict"], self._figures),
            _markdown(["Case", "Server", "Calls/s", "p99, ms", "Reply body, bytes"], self._rates),
        ]
        return "\n\n".join(filter(None, tables))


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
