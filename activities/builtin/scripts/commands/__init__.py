"""What `shell` is made of."""
