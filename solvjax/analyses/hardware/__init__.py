"""The command devices."""
