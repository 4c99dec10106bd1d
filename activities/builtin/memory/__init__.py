"""Components that remember from one run to the next."""
