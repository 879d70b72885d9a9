"""What Keyward does not pass in the conformance suite, and why. Everything else must pass.

An entry is a scenario, or `scenario:check`. It fails the suite if it passes, or if the suite no longer has it.
"""

NOT_APPLICABLE = {
    "Keyward has no resources": [
        "resources-read-text",
        "resources-read-binary",
        "resources-templates-read",
        "resources-subscribe",
        "resources-unsubscribe",
        "caching:sep-2549-resources-read-caching-hints",
    ],
    "Keyward has no prompts, and so nothing to complete": [
        "prompts-get-simple",
        "prompts-get-with-args",
        "prompts-get-embedded-resource",
        "prompts-get-with-image",
        "input-required-result-non-tool-request",
        "completion-complete",
    ],
    "Keyward does not declare logging": ["logging-set-level", "tools-call-with-logging"],
    "Keyward does not declare the skills extension": [
        "sep-2640-skills-directory",
        "sep-2640-skills-enumeration",
        "sep-2640-skills-manifest",
    ],
    "Keyward declares no list changes or subscriptions": [
        "server-stateless:sep-2575-server-sends-subscription-ack",
        "server-stateless:sep-2575-server-tags-subscription-id",
        "server-stateless:sep-2575-server-honors-notification-filter",
        "server-stateless:sep-2575-server-sends-prompts-list-changed-on-subscription",
        "server-stateless:sep-2575-server-sends-tools-list-changed-on-subscription",
    ],
    "Keyward has no sessions, which are optional": [
        "server-session-lifecycle",
        "server-sse-polling",
        "server-sse-multiple-streams:server-sse-multiple-streams-session",
    ],
    "Keyward's tools return only text and JSON": [
        "tools-call-image",
        "tools-call-audio",
        "tools-call-embedded-resource",
        "tools-call-mixed-content",
    ],
    "no Keyward tool has an x-mcp-header parameter": ["http-custom-header-server-validation"],
    "Keyward never asks for sampling or roots": [
        "tools-call-sampling",
        "input-required-result-basic-sampling",
        "input-required-result-basic-list-roots",
        "input-required-result-multiple-input-requests",
        "input-required-result-capability-check",
        "server-stateless:sep-2575-server-rejects-undeclared-capability",
    ],
    "Keyward asks for input only to confirm a call: once, and on protocol 2026-07-28": [
        "tools-call-elicitation",
        "elicitation-sep1034-defaults",
        "elicitation-sep1330-enums",
        "input-required-result-multi-round",
    ],
    "a Keyward task is optional, never asks for input, and fails only with a tool error": [
        "tasks-required-task-error",
        "tasks-mrtr-input",
        "tasks-lifecycle:sep-2663-tasks-get-status-failed",
        "tasks-dispatch-and-envelope:tasks-result-type-complete-on-non-task-responses",
    ],
    "needs the exact schema, question or reply of a tool of the reference server": [
        "json-schema-2020-12",
        "input-required-result-basic-elicitation",
        "input-required-result-ignore-extra-params",
        "tasks-mrtr-composition",
        "tasks-request-headers:tasks-headers-tolerate-mcp-method-on-tools-call",
    ],
    "needs a tool of the reference server; with a stand-in, its 500 or 600 ms deadline would fail on a busy machine": [
        "server-stateless:sep-2575-http-server-no-independent-requests-on-stream",
        "server-stateless:sep-2575-server-no-log-without-loglevel",
    ],
    "the conformance suite skips it for every server": ["tasks-status-notifications"],
}

FAILED_ON_PURPOSE: dict[str, list[str]] = {}

REASONS = {
    entry: reason
    for table in (NOT_APPLICABLE, FAILED_ON_PURPOSE)
    for reason, entries in table.items()
    for entry in entries
}
