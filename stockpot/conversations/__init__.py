"""What is said between a recipe and a language model, in a form that is the same for every provider."""
