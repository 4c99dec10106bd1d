"""One round of an `llm` that has `tools` or `memory`."""
