"""Holding what arrives against physics, and against the store's own past. docs/checks.md lists the rules."""
