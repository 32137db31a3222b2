"""Weights times activations: the loop nest that dense, filter and recurrent kernels share."""
