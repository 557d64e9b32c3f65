"""The commands of the undertaking-specific parameters: usp, reserve and excess."""
