"""The commands blended, severity and shock."""
