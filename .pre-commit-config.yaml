# The project's own pinned tools, so that a commit and CI cannot disagree.
repos:
  - repo: local
    hooks:
      - id: lint
        name: make lint
        entry: make lint
        language: system
        pass_filenames: false
        files: \.(py|toml)$
