"""What N2GNet and its student share: learned band powers, LSTM layers, and their training."""
