"""What the training of every family shares."""
