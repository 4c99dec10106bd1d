"""Finding components and recipes: in packages, in files and in the store."""
