"""Measuring accuracy on a user's store: backtests, baselines and tuning."""
