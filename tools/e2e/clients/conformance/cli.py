"""Runs the `conformance` command, and reads its list of scenarios and its saved results."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from tools.e2e.clients.sandbox import closed_proxy, sandbox
from tools.harness import Background, expect

TIMEOUT_SECONDS = 180


@dataclass(frozen=True)
class Outcome:
    check: str
    status: str
    message: str

    def __str__(self) -> str:
        return f"{self.check}: {self.status} {self.message}".strip()


@dataclass(frozen=True)
class Run:
    process: Background
    # Filled in when the run ends.
    outcomes_by_scenario: dict[str, list[Outcome]] = field(default_factory=dict)


def list_scenarios(role: str) -> dict[str, list[str]]:
    """The scenarios for `server` or `authorization`, each with its protocol versions or with `extension`."""
    with sandbox() as box:
        listing = box.run("conformance", "list", f"--{role}")
    rows = re.findall(r"^  - (\S+) \[(.+)\]$", listing, re.MULTILINE)
    expect(rows and len(rows) == len(listing.strip().splitlines()) - 1, f"cannot read the list: {listing}")
    return {scenario: versions.split(",") for scenario, versions in rows}


@contextmanager
def running(role: str, *arguments: str) -> Iterator[Run]:
    """Waits for the command when the block ends. Its exit status is ignored: it is 0 for warnings and skips too."""
    command = ["conformance", role, *arguments, "--output-dir", "results"]
    with (
        sandbox() as box,
        closed_proxy() as proxy,
        Background(command, env=box.env | proxy, cwd=box.project) as process,
    ):
        run = Run(process)
        yield run
        process.wait(TIMEOUT_SECONDS)
        for path in box.project.glob("results/*/checks.json"):
            # The folder's name is a prefix, the scenario and a timestamp.
            scenario = re.sub(r"^(authorization-)?server-|-\d{4}-\d\d-\d\dT.*$", "", path.parent.name)
            run.outcomes_by_scenario[scenario] = [
                Outcome(check["id"], check["status"], check.get("errorMessage", ""))
                for check in json.loads(path.read_text())
            ]
        expect(run.outcomes_by_scenario, f"no results were saved: {process.stdout} {process.stderr}")
