"""The providers suite: Keyward's model calls, checked against the OpenAI and Anthropic SDKs."""
