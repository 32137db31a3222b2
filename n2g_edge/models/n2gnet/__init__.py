"""N2GNet (Choi et al., 2025) and its ablations."""
