"""The day-ahead job: one command and one TOML file for the morning's work."""
