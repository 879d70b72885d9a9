-- For an `mcp` integration that an agent runs on: the tool and its argument, as a JSON object.
ALTER TABLE integrations ADD COLUMN agent_tool TEXT;
ALTER TABLE agents ADD COLUMN max_steps BIGINT NOT NULL DEFAULT 6;

-- The tools of MCP servers that an agent has been given.
CREATE TABLE agent_tools (
    organization_id TEXT NOT NULL,
    agent_id TEXT NOT NULL REFERENCES agents (id) ON DELETE CASCADE,
    integration_id TEXT NOT NULL REFERENCES integrations (id) ON DELETE CASCADE,
    name TEXT NOT NULL,
    position BIGINT NOT NULL,
    approval TEXT NOT NULL,
    inbound BOOLEAN NOT NULL,
    status TEXT NOT NULL,
    -- The description and schema that an admin accepted, as a JSON object, and their hash.
    definition TEXT NOT NULL,
    fingerprint TEXT NOT NULL,
    PRIMARY KEY (agent_id, integration_id, name)
);
CREATE INDEX agent_tools_by_integration ON agent_tools (integration_id);

ALTER TABLE runs ADD COLUMN tool_call_count BIGINT NOT NULL DEFAULT 0;
-- Whether the run has sent a call that is not read-only, and that has not failed.
ALTER TABLE runs ADD COLUMN may_have_had_effect BOOLEAN NOT NULL DEFAULT FALSE;
-- The approval that the run waits for.
ALTER TABLE runs ADD COLUMN approval_id TEXT;
-- The attempts made before the run last waited. Each wait ends with a new job, which counts from 1 again.
ALTER TABLE runs ADD COLUMN earlier_attempts BIGINT NOT NULL DEFAULT 0;
CREATE INDEX runs_waiting ON runs (agent_id, started_by) WHERE status = 'waiting_for_approval';

-- A run's calls of MCP servers' tools. A row is committed before its call is sent.
CREATE TABLE tool_calls (
    organization_id TEXT NOT NULL,
    agent_id TEXT NOT NULL,
    run_id TEXT NOT NULL REFERENCES runs (id) ON DELETE CASCADE,
    step BIGINT NOT NULL,
    position BIGINT NOT NULL,
    integration_id TEXT NOT NULL,
    name TEXT NOT NULL,
    arguments TEXT NOT NULL,
    is_read_only BOOLEAN NOT NULL,
    status TEXT NOT NULL,
    result TEXT,
    error_code TEXT,
    approval_id TEXT,
    charge_id TEXT,
    created_at BIGINT NOT NULL,
    PRIMARY KEY (run_id, step, position)
);

-- Where an unfinished run resumes: its exchange with the model, up to its latest tool call.
CREATE TABLE run_checkpoints (
    run_id TEXT PRIMARY KEY REFERENCES runs (id) ON DELETE CASCADE,
    organization_id TEXT NOT NULL,
    agent_id TEXT NOT NULL,
    state TEXT NOT NULL
);

CREATE TABLE approvals (
    id TEXT PRIMARY KEY,
    organization_id TEXT NOT NULL,
    agent_id TEXT REFERENCES agents (id) ON DELETE CASCADE,
    -- Set if a run waits for the decision. Null for a key's own call.
    run_id TEXT,
    requested_by TEXT NOT NULL,
    action TEXT NOT NULL,
    integration_id TEXT,
    tool TEXT,
    summary TEXT NOT NULL,
    arguments TEXT NOT NULL,
    details TEXT,
    credits BIGINT,
    -- Covers all that the person is shown, and any secret arguments.
    request_hash TEXT NOT NULL,
    status TEXT NOT NULL,
    note TEXT,
    decided_by TEXT,
    decided_at BIGINT,
    -- When the requester acted on the decision.
    used_at BIGINT,
    created_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX approvals_by_organization ON approvals (organization_id, id);
CREATE INDEX approvals_by_agent ON approvals (agent_id);
CREATE INDEX approvals_by_request ON approvals (request_hash);
CREATE INDEX approvals_by_expiry ON approvals (expires_at);
CREATE INDEX approvals_pending ON approvals (organization_id, requested_by) WHERE status = 'pending';
