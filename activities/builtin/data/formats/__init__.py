"""The formats that `convert` reads and writes."""
