"""The languages of `code`."""
