"""The suite for agents that use MCP servers, and for approvals."""
