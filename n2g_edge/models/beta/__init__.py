"""Beta power, as adaptive stimulation uses it today."""
