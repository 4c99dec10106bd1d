"""The recipe language: from text to a checked `Plan`. Nothing here does I/O."""
