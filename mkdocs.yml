site_name: oefcore
site_dir: out/site
theme:
  name: material
  font: false
nav:
  - index.md
  - Learning:
      - report.md
      - tutorial.md
      - day-tutorial.md
      - commitment-tutorial.md
      - cold-snap.md
      - examples.md
  - Using:
      - interface.md
      - results.md
      - figures.md
      - studies.md
      - case-format.md
      - importing.md
      - upgrading.md
      - systems.md
      - reference.md
      - glossary.md
  - Understanding:
      - model.md
      - time.md
      - commitment.md
      - security.md
      - method.md
      - mosek.md
      - experiments.md
      - performance.md
      - architecture.md
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.snippets:
      check_paths: true
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: google
            filters: ["!^_"]
            heading_level: 3
            show_root_heading: true
            show_source: false
