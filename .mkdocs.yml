site_name: fracopt
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 3
nav:
  - Quick start: index.md
  - Modelling: modelling.md
  - Algorithms and statuses: algorithms.md
  - Proofs and bounds: proofs.md
  - Writing a selector: selectors.md
  - Plugins and hooks: plugins.md
  - Graphs and commands: graphs.md
  - Graph files: graph-files.md
  - Performance: performance.md
  - The paper's experiments: paper.md
  - Architecture and contributing: architecture.md
  - API: api.md
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - toc:
      toc_depth: 3
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., plugins]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            show_signature_annotations: true
            members_order: source
            docstring_section_style: list
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
