"""What `extract` takes from a page."""
