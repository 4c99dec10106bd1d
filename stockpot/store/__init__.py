"""What Stockpot remembers. Each module holds the SQL of one resource, as functions of a connection."""
