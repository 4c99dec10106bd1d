"""The Temporal side: the connection, the workers, and the work that keeps Temporal and the store in step."""
