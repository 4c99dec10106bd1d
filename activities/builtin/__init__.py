"""The built-in components, one to a file. They use only what users' components can."""
