"""Reading recordings in the formats that labs have."""
