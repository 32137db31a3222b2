"""A user's own network: from its ONNX file, through float layers, to the integer graph."""
