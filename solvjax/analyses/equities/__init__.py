"""The command merton."""
