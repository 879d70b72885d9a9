"""A token may do what its rule says, and no more."""

from tools.e2e.oidc.fixture import Fixture
from tools.harness import Report, expect_equal, expect_in, expect_refusal


def check(report: Report, fixture: Fixture) -> None:
    admin, viewer, job = (
        fixture.server.api(fixture.provider.token(name)) for name in ("deployer", "reader", "job:main")
    )
    own_id = fixture.server.bootstrap["agentId"]
    own = f"/v1/agents/{own_id}"
    other = f"/v1/agents/{fixture.owner.post('/v1/agents', {'name': 'Other'})['id']}"

    with report.check("rules: a token under an admin rule creates a working key"):
        fixture.expect_accepted(admin.post("/v1/api_keys", {"name": "Made by a job"})["key"])

    with report.check("rules: an admin rule does not allow owner-only calls"):
        expect_in("owner", str(expect_refusal(403, lambda: admin.patch("/v1/subscriptions", {"monthlyCredits": 1}))))

    with report.check("rules: a viewer rule reads, and does not write"):
        expect_equal(viewer.get(other)["name"], "Other")
        expect_in("write:agents", str(expect_refusal(403, lambda: viewer.post("/v1/agents", {"name": "No"}))))

    with report.check("rules: a rule with scopes and an agentId reads its agent"):
        expect_equal(job.get(own)["id"], own_id)

    with report.check("rules: that rule has only its scopes"):
        expect_in("agent:activity:read", str(expect_refusal(403, lambda: job.get(f"{own}/activity"))))

    with report.check("rules: that rule reaches no other agent, and not the account"):
        expect_refusal(403, lambda: job.get(other))
        expect_refusal(403, lambda: job.get("/v1/agents"))

    with report.check("rules: a token that no rule matches is a 401"):
        fixture.expect_refused(fixture.provider.token("unmatched"), "no rule matches")

    for alg in ("RS256", "PS256", "ES256", "EdDSA"):
        with report.check(f"rules: a token signed with {alg} works"):
            fixture.expect_accepted(fixture.provider.token(alg=alg))
