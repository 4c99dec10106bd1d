"""The fault drill. docs/drill.md describes it."""
