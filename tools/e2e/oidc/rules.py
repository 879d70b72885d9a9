"""A token may do what its rule says, and no more."""

from tools.e2e.oidc.stage import Stage
from tools.harness import Report, expect_equal, expect_in, refusal


def check(report: Report, stage: Stage) -> None:
    admin, viewer, job = (stage.server.api(stage.provider.token(name)) for name in ("deployer", "reader", "job:main"))
    own_id = stage.server.founding["agentId"]
    own = f"/v1/agents/{own_id}"
    other = f"/v1/agents/{stage.owner.post('/v1/agents', {'name': 'Other'})['id']}"

    with report.check("rules: an admin rule makes a key that works"):
        stage.expect_accepted(admin.post("/v1/api_keys", {"name": "Made by a job"})["key"])

    with report.check("rules: an admin rule is not the owner"):
        expect_in("owner", str(refusal(403, lambda: admin.patch("/v1/subscriptions", {"monthlyCredits": 1}))))

    with report.check("rules: a viewer rule reads, and does not write"):
        expect_equal(viewer.get(other)["name"], "Other")
        expect_in("write:agents", str(refusal(403, lambda: viewer.post("/v1/agents", {"name": "No"}))))

    with report.check("rules: a rule with scopes and an agentId reads its agent"):
        expect_equal(job.get(own)["id"], own_id)

    with report.check("rules: it has only its scopes"):
        expect_in("agent:activity:read", str(refusal(403, lambda: job.get(f"{own}/activity"))))

    with report.check("rules: it reaches no other agent, and not the account"):
        refusal(403, lambda: job.get(other))
        refusal(403, lambda: job.get("/v1/agents"))

    with report.check("rules: a token that no rule matches is a 401"):
        stage.expect_refused(stage.provider.token("stranger"), "no rule matches")

    for alg in ("RS256", "PS256", "ES256", "EdDSA"):
        with report.check(f"rules: a token signed with {alg} works"):
            stage.expect_accepted(stage.provider.token(alg=alg))
