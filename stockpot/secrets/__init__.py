"""Secrets: stored encrypted, handed to one attempt, and kept out of all that leaves it."""
