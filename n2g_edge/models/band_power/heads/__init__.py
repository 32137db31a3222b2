"""The models that read a window of band features, one family a file."""
