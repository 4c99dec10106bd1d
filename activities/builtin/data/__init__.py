"""Components that read, convert and write data."""
