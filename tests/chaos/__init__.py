"""The fault drill. docs/guarantees.md describes it."""
