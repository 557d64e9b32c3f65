"""The inputs that are written in TOML."""
