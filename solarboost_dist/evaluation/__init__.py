"""Backtests, baselines, tuning, the paper's experiments and the demo."""
