"""What a distribution is: five functions, their numerical stand-ins, and its parameters."""
