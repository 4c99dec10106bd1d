"""The MCP server. Only `exchange.py` and `server.py` need the extra `ai`."""
