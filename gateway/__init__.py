"""The HTTP API. A router parses, calls and returns; SQL lives in the store."""
