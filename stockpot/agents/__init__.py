"""What the manager, the scheduler and the runner agree on about agent runs."""
