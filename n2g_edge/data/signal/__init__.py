"""A recording in memory: its rate, its gaps and its quality."""
