"""A recipe's graph as a picture."""
