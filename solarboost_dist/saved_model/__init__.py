"""A trained model: its records in memory, its files, and its numbered versions."""
