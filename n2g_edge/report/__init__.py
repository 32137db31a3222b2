"""Rendering measurements as a page."""
