"""Components that run users' own code."""
