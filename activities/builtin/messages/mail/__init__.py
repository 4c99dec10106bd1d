"""What `email` and `mailbox` need: the two protocols, and writing and reading a message."""
