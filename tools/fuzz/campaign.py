"""Drives schemathesis, and then checks that its requests reached the handlers instead of all being refused."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import schemathesis
from schemathesis import Case, CheckContext, HookContext, Response
from schemathesis.engine import StopReason, events, from_schema

from tools.fuzz.fixture import Fixture
from tools.fuzz.hooks import Hooks
from tools.harness import Report, expect, expect_equal

CHECKS = [
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
    "status_is_listed",
]
# The table of errors in docs/rest.md, without the 5xx.
ERROR_STATUSES = {400, 401, 402, 403, 404, 405, 408, 409, 413, 429}
MIN_SUCCESS_SHARE = 0.95


@dataclass(frozen=True)
class Plan:
    phases: Sequence[str]
    examples: int
    seed: int
    operations: str


@schemathesis.check
def status_is_listed(_: CheckContext, response: Response, case: Case[Any]) -> None:
    """Replaces schemathesis's status check, which accepts anything because each operation has a `default` response."""
    status = response.status_code
    if status < 500 and status not in ERROR_STATUSES and str(status) not in case.operation.definition.raw["responses"]:
        raise AssertionError(f"the status {status} is not documented")


@schemathesis.serializer("message/rfc822")
def _as_mail(_: object, value: object) -> bytes:
    return value if isinstance(value, bytes) else str(value).encode(errors="replace")


def fuzz(report: Report, fixture: Fixture, plan: Plan) -> None:
    hooks = Hooks(fixture, plan.seed)

    @schemathesis.hook
    def before_call(_: HookContext, case: Case[Any], kwargs: dict[str, Any]) -> None:
        hooks.before(case)

    @schemathesis.hook
    def after_call(_: HookContext, case: Case[Any], response: Response) -> None:
        hooks.after(case, response)

    schema = schemathesis.openapi.from_url(f"{fixture.server.url}/openapi.json", config=_config(plan))
    chosen = schema.include(name_regex=plan.operations) if plan.operations else schema
    failures: dict[tuple[str, str], str] = {}
    for event in from_schema(chosen).execute():
        for what, detail in _failures_in(event):
            if what not in failures:
                failures[what] = detail
                print(f"      {what[0]}: {what[1]}\n{detail}\n", flush=True)

    statuses = sum(hooks.statuses.values(), Counter[int]())
    print(f"      {statuses.total()} requests to {len(hooks.statuses)} operations: {dict(sorted(statuses.items()))}")
    with report.check("no reply is a 5xx or breaks its documented status, content type or schema"):
        expect(not failures, f"{len(failures)} failures, printed above")
    with report.check("the server logged no error and no panic"):
        expect_equal([line for line in fixture.server.process.stderr.splitlines() if _is_error(line)][:5], [])
    with report.check("the owner's token and both keys still work"):
        fixture.owner.get("/v1/auth/me")
        fixture.server.api(fixture.account_key).get("/v1/agents")
        fixture.server.api(fixture.agent_key).get(f"/v1/agents/{fixture.ids['agent']}")
    if not plan.operations:
        _check_coverage(report, fixture, hooks)


def _check_coverage(report: Report, fixture: Fixture, hooks: Hooks) -> None:
    total = len(fixture.operations())
    refused = {label: dict(counts) for label, counts in hooks.statuses.items() if min(counts, default=500) >= 300}
    print(f"      2xx by caller: {dict(hooks.successes_by_caller)}\n      never 2xx: {refused or 'none'}")
    with report.check(f"all {total} operations were called, and {MIN_SUCCESS_SHARE:.0%} or more answered 2xx"):
        expect_equal(len(hooks.statuses), total)
        expect(total - len(refused) >= MIN_SUCCESS_SHARE * total, f"{len(refused)} operations never answered 2xx")
    with report.check("the owner and both kinds of key got a 2xx"):
        for caller in ["owner", "account key", "agent key"]:
            expect(hooks.successes_by_caller[caller], f"the {caller} never got a 2xx")


def _is_error(line: str) -> bool:
    return " ERROR " in line or "panicked" in line


def _config(plan: Plan) -> schemathesis.Config:
    phases: dict[str, dict[str, Any]] = {
        phase: {"enabled": phase in plan.phases} for phase in ["examples", "coverage", "fuzzing", "stateful"]
    }
    # The hooks supply the ids. Ids taken from replies would include resources that the fuzzer must not delete.
    for phase in ["coverage", "fuzzing"]:
        phases[phase]["extra-data-sources"] = {"responses": False}
    # A method that the path lacks has no documented reply to compare with.
    phases["coverage"]["unexpected-methods"] = []
    return schemathesis.Config.from_dict(
        {
            "seed": plan.seed,
            "workers": 1,
            "max-redirects": 0,
            "request-timeout": 60,
            "continue-on-failure": True,
            "suppress-health-check": ["all"],
            "cache": {"enabled": False},
            "auth": {"auto-signup": False},
            "analysis": {"constants": {"enabled": False}},
            "checks": {"enabled": False, **{name: {"enabled": True} for name in CHECKS}},
            "phases": phases,
            "generation": {
                "mode": "all",
                "max-examples": plan.examples,
                "no-shrink": True,
                "database": "none",
                "with-security-parameters": False,
            },
        }
    )


def _failures_in(event: events.EngineEvent) -> list[tuple[tuple[str, str], str]]:
    """Returns each failure as ((operation, title), details), with a command to reproduce it where there is one."""
    match event:
        case events.ScenarioFinished(recorder=recorder):
            found = [check.failure_info for checks in recorder.checks.values() for check in checks]
            return [
                ((recorder.label, info.failure.title), f"{info.failure.message[:1500]}\n{info.code_sample[:1500]}")
                for info in found
                if info
            ]
        case events.NonFatalError():
            return [((event.label, type(event.value).__name__), str(event.value)[:1500])]
        case events.FatalError():
            return [(("schemathesis", "crashed"), repr(event.exception))]
        case events.EngineFinished() if event.stop_reason != StopReason.COMPLETED:
            return [(("schemathesis", "stopped early"), event.stop_reason)]
    return []
