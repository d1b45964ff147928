site_name: Halocline
hooks: [tests/support/site_hooks.py]
plugins:
  # By default, a word that stands next to a bracket or a comma is not found.
  - search:
      separator: '[\s\-,:;!?=\[\]()"/]+|\.(?!\d)'
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions:
  - admonition
  - tables
  - toc: { permalink: true }
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
nav:
  - index.md
  - Getting started: [install.md, tutorial.md, gallery.md]
  - The problem: [equations.md, physics.md, heat.md, turbulence.md, meshes.md, scales.md, case-reference.md]
  - The solution: [schemes.md, time.md, stability.md, accuracy.md, studies.md, solvers.md, output.md]
  - Large runs: [clusters.md, checkpoints.md]
  - Evidence: [verification.md, performance.md]
  - Programming: [python.md, python-reference.md, architecture.md]
  - CHANGELOG.md
