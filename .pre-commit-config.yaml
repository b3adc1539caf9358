# After `make lint` has made .venv, turn this on with `.venv/bin/pre-commit install`.
# The hooks use that environment, so they agree with CI.
repos:
  - repo: local
    hooks:
      - id: format
        name: format
        entry: .venv/bin/ruff format
        language: system
        types: [python]
      - id: lint
        name: lint
        entry: make lint
        language: system
        types_or: [python, toml]
        pass_filenames: false
