"""Database invariants that must hold after any fault."""

from collections import Counter

from tools.faults.calls import wait_until
from tools.faults.fixture import PROVIDER_SECONDS, Deployment, Sql, note
from tools.harness import Server, expect

MISSION = "A mission"
# A run's lease outlasts its provider's time limit by 30 s, and maintenance runs every 10 s.
LEASE_SECONDS = PROVIDER_SECONDS + 30
RECOVERY_SECONDS = LEASE_SECONDS + 10 + 20

_PAID = "SELECT coalesce(sum(credits), 0) FROM charges WHERE state <> 'returned'"
# Each query finds rows that lack a related row or total written in the same transaction.
PARTIAL_WRITES = {
    "key without a meter": "SELECT id FROM api_keys WHERE id NOT IN (SELECT key_id FROM key_meters)",
    "key without an audit row": """SELECT id FROM api_keys WHERE name LIKE 'Written %'
        EXCEPT SELECT resource_id FROM audit WHERE action = 'api_key.create'""",
    "revoke without an audit row": """SELECT id FROM api_keys WHERE revoked_at IS NOT NULL
        EXCEPT SELECT resource_id FROM audit WHERE action = 'api_key.revoke'""",
    "agent without activity": "SELECT id FROM agents EXCEPT SELECT agent_id FROM activity",
    "run without a charge": "SELECT id FROM runs EXCEPT SELECT cause_id FROM charges",
    "charge without a run": "SELECT cause_id FROM charges EXCEPT SELECT id FROM runs",
    "run without its question": "SELECT id FROM runs EXCEPT SELECT run_id FROM messages WHERE role = 'user'",
    "completed run without its reply": """SELECT id FROM runs WHERE status = 'completed'
        EXCEPT SELECT run_id FROM messages WHERE role <> 'user'""",
    "conversation without a run": "SELECT id FROM conversations EXCEPT SELECT conversation_id FROM runs",
    "key's meter differs from the ledger": f"""SELECT key_id FROM key_meters
        WHERE spent_total <> ({_PAID} AND charges.key_id = key_meters.key_id)""",
    "organization's meter differs from the ledger": f"""SELECT organization_id FROM organization_meters
        WHERE spent_in_month <> ({_PAID} AND created_at >= month_start)""",
}
UNFINISHED = """SELECT id FROM runs WHERE status NOT IN ('completed', 'failed')
    UNION ALL SELECT id FROM charges WHERE state = 'reserved' UNION ALL SELECT id FROM jobs"""


def expect_no_partial_writes(sql: Sql) -> None:
    found = sql(" UNION ALL ".join(_labelled(name, query) for name, query in PARTIAL_WRITES.items()))
    expect(not found, f"{len(found)} half-written: {found[:5]}")


def _labelled(name: str, query: str) -> str:
    quoted = name.replace("'", "''")
    return f"SELECT '{quoted}', found.* FROM ({query}) AS found"


def expect_recovery(node: Server, sql: Sql, *, skip_ahead: bool) -> None:
    """Waits until no run, reservation or job is open. `skip_ahead` expires the leases instead of waiting for them."""
    unfinished = len(sql(UNFINISHED))
    if skip_ahead:
        node.stop()
        sql(f"UPDATE runs SET lease_until = lease_until - {LEASE_SECONDS * 1000}")
        sql(f"UPDATE jobs SET run_at = run_at - {LEASE_SECONDS * 1000}")
        # Maintenance runs at startup.
        node.start()
    took = wait_until("runs, reservations and jobs to end", lambda: not sql(UNFINISHED), RECOVERY_SECONDS, pause=0.2)
    when = f"once their leases were aged by {LEASE_SECONDS} s" if skip_ahead else f"after {took:.0f} s"
    note(f"{unfinished} open runs, reservations and jobs; none {when}")


def expect_charges_match_calls(deployment: Deployment) -> None:
    """Checks that each provider call was charged, and that no run was charged twice.

    Only a mission (a background run) may call twice: after a fault it restarts on the credit it already reserved.
    """
    rows = deployment.sql("SELECT cause_id, sum(credits) FROM charges WHERE state <> 'returned' GROUP BY cause_id")
    paid = Counter({run: int(credits) for run, credits in rows})
    calls = Counter(deployment.provider.calls)
    repeats = sum(count - 1 for (_, message), count in calls.items() if message == MISSION)
    note(f"{paid.total()} credits paid, {calls.total()} calls to the provider, {repeats} of them a mission's repeats")
    expect(calls, "the provider was never called")
    unpaid = [run for (run, message), count in calls.items() if (1 if message == MISSION else count) > paid[run]]
    expect(not unpaid, f"{len(unpaid)} runs made more calls than they paid for: {unpaid[:5]}")
    twice = [run for run, credits in paid.items() if credits > 1]
    expect(not twice, f"{len(twice)} runs paid twice: {twice[:5]}")
