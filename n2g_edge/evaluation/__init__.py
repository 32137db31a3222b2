"""Measuring a model: its scores, the bands that it needs, and its cost on a device."""
