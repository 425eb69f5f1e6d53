site_name: ocnid-jax
nav:
  - index.md
  - Guides: [hypotheses.md, monotone.md, sampling.md, rankings.md, chronology.md, pymc.md, numpyro.md, jax.md, bpca.md]
  - Reference:
      - reference/api.md
      - reference/groups.md
      - reference/orders.md
      - reference/components.md
      - reference/discrete.md
      - reference/rank-data.md
      - reference/pymc.md
      - reference/derivatives.md
      - reference/accuracy.md
  - How it works:
      - methods/samplers.md
      - methods/quadrature.md
      - methods/pymc-step.md
      - methods/bpca.md
      - methods/compiling.md
      - methods/accelerators.md
      - methods/paper.md
      - performance.md
      - sweep.md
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
