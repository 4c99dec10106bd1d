"""OpenAPI documents: reading one into components, and an operation's settings into those of `http`."""
