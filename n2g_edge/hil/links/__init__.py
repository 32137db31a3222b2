"""The ways that messages reach the replay firmware."""
