site_name: ocnid-jax
nav:
  - index.md
  - Jobs: [sampling.md, density.md, orders.md, discrete.md, hypotheses.md, rankings.md, bpca.md]
  - Inside models: [pymc.md, numpyro.md]
  - Look-up: [components.md, compiling.md, scale.md, reference.md]
  - Evidence: [performance.md, sweep.md, paper.md]
  - development.md
theme: readthedocs
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions: [pymdownx.superfences]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., integrations]
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            heading_level: 3
            merge_init_into_class: true
            show_bases: false
            show_source: false
