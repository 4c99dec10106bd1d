"""What a Stockpot process sets up for itself: settings, logs, memory, and the services that it opens."""
