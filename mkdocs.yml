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
extra_css: [site.css]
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
  - Starting: [install.md, tutorial.md, gallery.md]
  - The problem: [heat.md, equations.md, physics.md, turbulence.md, meshes.md, case-reference.md]
  - Solving: [steady.md, time.md, accuracy.md, stability.md, studies.md]
  - Results: [output.md, python.md, python-reference.md]
  - Clusters: [clusters.md, checkpoints.md]
  - Tuning: [schemes.md, solvers.md, scales.md, papers.md]
  - Evidence: [verification.md, performance.md]
  - Developing: [architecture.md, CHANGELOG.md]
