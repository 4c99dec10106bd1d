"""Checks against other people's programs, which are too heavy for `make test`."""
