"""A participant's visits and their labels."""
