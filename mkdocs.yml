site_name: bayeskrig
theme:
  name: readthedocs
  highlightjs: false
site_dir: build/site
use_directory_urls: false  # so that the site opens from disk
extra_css: [style.css]
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
hooks: [tools/gallery.py, tools/typeset.py, tools/offline.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [tools/live_docstrings.py]
            members: false
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_if_no_docstring: true
            merge_init_into_class: true
            separate_signature: true
            line_length: 90
            docstring_section_style: list
nav:
  - index.md
  - Start: [install.md, tutorial.md, choosing.md, auto.md, assess.md, geor-gstat.md]
  - Gallery:
      - gallery.md
      - gallery/groundwater_site.md
      - gallery/modflow.md
      - gallery/air_quality.md
      - gallery/moving_field.md
      - gallery/hidden_state.md
      - gallery/leak.md
      - gallery/boreholes.md
      - gallery/plugin.md
      - gallery/mcmc.md
      - gallery/moorings.md
      - gallery/paper.md
  - Use: [data.md, gis.md, config.md, results.md, models.md, plugins.md, state.md, modflow.md, clusters.md]
  - Methods: [filter.md, history.md, kriging.md, spacetime.md, large.md, surfaces.md, scenarios.md, maths.md]
  - Benchmarks:
      - benchmarks.md
      - benchmarks/filter.md
      - benchmarks/maps.md
      - benchmarks/speed.md
      - benchmarks/large.md
      - benchmarks/others.md
      - benchmarks/data.md
  - Reference: [warnings.md, conventions.md, api.md, references.md, architecture.md]
