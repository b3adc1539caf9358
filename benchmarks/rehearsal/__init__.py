"""Mornings of the job on a simulated province, with and without faults. `rehearse.py` runs them."""
