"""The decoders, one family a folder, and the parts that they share."""
