"""Decoders that read a window of fixed band powers."""
