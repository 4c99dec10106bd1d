"""Measurements. Run them with nothing else running: see docs/performance.md."""
