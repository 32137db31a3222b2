"""Comparing a device with the reference, and judging the result."""
