site_name: spectral-bridges-xp
theme:
  name: material
  font: false
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            filters: ["!^_"]
            show_root_heading: true
            show_source: false
            separate_signature: true
markdown_extensions: [pymdownx.superfences, tables]
validation:
  links: {anchors: warn, not_found: warn, unrecognized_links: warn}
  nav: {not_found: warn, omitted_files: warn}
nav:
  - index.md
  - For users:
      - tutorial.md
      - parameters.md
      - training.md
      - recipes.md
      - troubleshooting.md
      - method.md
      - api.md
      - reference.md
      - migrating.md
      - backends.md
      - scaling.md
      - saving.md
      - benchmarks.md
  - For contributors:
      - internals/architecture.md
      - internals/default.md
      - internals/rules.md
      - internals/paper.md
      - internals/devices.md
      - internals/file-format.md
      - internals/measuring.md
