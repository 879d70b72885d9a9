"""Five policies like those in the docs. They read the key, the tool, the client's IP address and the clock."""

from collections.abc import Mapping

from tools.bench.calls import LIST_CONVERSATIONS, exchange
from tools.bench.keyward import Keyward
from tools.harness import expect_in

POLICIES = {
    "chat widget": """
        deny contains "This key may only chat." if {
            input.subject.api_key_name == "chat-widget"
            input.action != "chat.conversation.message.create"
        }""",
    "office network": """
        deny contains "Agent keys work only from our own networks." if {
            input.subject.key_type == "agent"
            input.context.ip != null
            not on_our_network
        }
        on_our_network if {
            some network in ["203.0.113.0/24", "10.0.0.0/8", "127.0.0.0/8"]
            net.cidr_contains(network, input.context.ip)
        }""",
    "weekend": """
        deny contains "No messages at the weekend." if {
            time.weekday(time.parse_rfc3339_ns(input.env.now)) in {"Saturday", "Sunday"}
            input.resource.tool in {"send_message", "send_agent_message"}
        }""",
    "trial keys": """
        deny contains "Trial keys may only read." if {
            regex.match(`^(trial|demo)-[0-9]+$`, input.subject.api_key_name)
            input.resource.tool_effect != "read"
        }""",
    "conversations": """
        deny contains "Only support keys may read conversations." if {
            input.resource.tool == "get_agent_conversations"
            not input.subject.labels.team == "support"
        }""",
}
# Keyward caches a verdict for the same input, unless a policy reads the request's id.
UNCACHEABLE_POLICIES = POLICIES | {"chat widget": 'deny contains "No id." if not input.context.request_id'}


def enforce(keyward: Keyward, sources: Mapping[str, str] = POLICIES) -> None:
    owner = keyward.server.sign_in()
    for name, source in sources.items():
        owner.post("/v1/policies", {"name": name, "source": source, "enabled": True})
    # Checks that the policies apply to the measured key.
    expect_in("Only support keys", exchange(keyward.server.url, keyward.request(LIST_CONVERSATIONS)).body)
