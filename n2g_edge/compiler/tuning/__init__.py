"""Choosing each layer's plan by compiling candidates and running them in the cycle model."""
