"""The manager of agent runs: every fact about them, and every decision that has to be made in one transaction."""
