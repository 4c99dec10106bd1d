"""Components that tell people."""
