"""What runs on a worker: components, the recording of runs, polls and deliveries."""
