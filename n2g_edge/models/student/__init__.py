"""The causal student, for an implant's power budget."""
