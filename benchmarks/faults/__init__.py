"""Storage that fails on purpose, and the sweep that fails each call of each writing command in turn."""
