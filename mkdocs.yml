site_name: meolut
site_description: A software MEOLUT, which decodes and locates 406 MHz distress beacons
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
plugins:
  - search
  - mkdocstrings:
      handlers: {python: {options: {show_root_heading: true, show_source: false, heading_level: 3}}}
hooks: [scripts/docs_hooks.py]
markdown_extensions:
  - toc: {permalink: true}
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
nav:
  - index.md
  - Tutorial: [getting-started.md]
  - How-to guides: [install.md, doctor.md, operating.md, one-antenna.md, pooling.md, coverage.md, interferers.md, alerts.md, console.md, search.md, examples.md, docker.md]
  - Reference: [station-file.md, formats.md, messages.md, records.md, simulator.md, api.md, glossary.md]
  - Explanation: [architecture.md, theory.md, accuracy.md, sensitivity.md, performance.md]
  - Project: [CHANGELOG.md, CONTRIBUTING.md]
