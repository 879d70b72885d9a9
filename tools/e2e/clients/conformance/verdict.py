"""Judges a scenario's outcomes, check by check."""

from collections.abc import Sequence

from tools.e2e.clients.conformance.cli import Outcome
from tools.e2e.clients.conformance.exemptions import REASONS

# Validates every message of a scenario against the protocol's schema, so it must pass in an exempt scenario too.
SCHEMA_CHECK = "wire-schema-valid"


def problems_in(scenario: str, outcomes: Sequence[Outcome]) -> list[str]:
    """A warning or a skipped check is a problem too, unless it is exempt."""
    problems = []
    for outcome in outcomes:
        is_exempt = outcome.check != SCHEMA_CHECK and (scenario in REASONS or f"{scenario}:{outcome.check}" in REASONS)
        if is_exempt and outcome.status == "SUCCESS":
            problems.append(f"{scenario}:{outcome.check} passes, but is listed in exemptions.py")
        elif not is_exempt and outcome.status not in ("SUCCESS", "INFO"):
            problems.append(f"{scenario}:{outcome}")
    if scenario not in REASONS and all(
        outcome.status == "INFO" or outcome.check == SCHEMA_CHECK for outcome in outcomes
    ):
        problems.append(f"{scenario} checked nothing")
    return problems
