"""Talking to MCP servers. Only `listing` can be imported without the extra `ai`."""
