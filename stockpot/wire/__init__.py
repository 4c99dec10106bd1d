"""What travels through Temporal, and in which form."""
