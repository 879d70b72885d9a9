"""The client suite, with one module for each MCP client."""
