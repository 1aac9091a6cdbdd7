"""A config: its sections, their validation, and the TOML file that holds them."""
