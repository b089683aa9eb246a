# The same checks as CI, at the versions in pyproject.toml. Set up with: pre-commit install
repos:
  - repo: local
    hooks:
      - id: lint
        name: make lint
        entry: make lint
        language: system
        types_or: [python, toml]
        pass_filenames: false
