"""Components that ask a model."""
