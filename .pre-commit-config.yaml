# The checks of .ci/lint, with the tools that `pip install -e '.[lint]'` puts in .venv.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, strict mypy and the import rules
        entry: .ci/lint
        language: script
        # Types and imports are properties of the whole package, so no file names are passed.
        pass_filenames: false
        files: '\.(py|ipynb|md)$|^pyproject\.toml$|^\.ci/lint$'
