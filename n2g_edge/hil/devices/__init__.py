"""What runs the firmware: emulators, and boards behind a probe."""
