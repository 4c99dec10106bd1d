"""What a recipe remembers from one run to the next, as far as that needs no database."""
