"""The agent runner. It runs what a model asks for, so it speaks only HTTP and holds a token for one run."""
