site_name: lpdjax
site_description: A lasso for data with missing values, in JAX

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

nav:
  - Getting started: index.md
  - Guides:
      - How sure can I be?: certainty.md
      - Which method should I use?: methods.md
      - How well does it predict?: validation.md
      - Classes, counts and survival: families.md
      - Penalties: penalties.md
      - JAX and GPUs: jax.md
      - Tall, wide and distributed data: scale.md
      - scikit-learn: sklearn.md
      - Plots: plots.md
      - Reading tables and lab exports: exports.md
      - The command line: command-line.md
      - Reports: reports.md
      - Saved models: files.md
      - Coming from R: coming-from-r.md
  - Background:
      - The mathematics: mathematics.md
      - Accuracy: accuracy.md
      - Performance: performance.md
      - Reproducing the paper: paper.md
      - Departures from the paper: departures.md
      - Real data sets: data.md
      - Architecture: architecture.md
  - Reference: reference.md

validation:
  anchors: warn
  omitted_files: warn

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
