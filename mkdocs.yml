# `make docs` builds the manual. It must work from a folder, without a request to any host.
site_name: solvjax
site_description: Solvency capital with its bias, interval and model risk, on JAX
site_dir: build/site
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
exclude_docs: |
  *.py
  __pycache__/
  /examples/output/*.txt
watch: [README.md, examples, solvjax]

nav:
  - Home: index.md
  - Worked examples:
      - examples/index.md
      - examples/net_capital.md
      - examples/own_estimator.md
      - Fits under vmap and grad: examples/array_fits.md
      - examples/tail_correlations.md
      - examples/reserve_backtest.md
  - Claims and capital:
      - capital.md
      - extracts.md
      - reinsurance.md
      - severity.md
      - losses.md
      - tails.md
  - Other risks and aggregation:
      - reserves.md
      - usp.md
      - returns.md
      - aggregation.md
      - dependence.md
  - Fits and studies:
      - fits.md
      - bootstrap.md
      - studies.md
  - Files and hardware:
      - files.md
      - output.md
      - hardware.md
  - Methods and evidence:
      - methods.md
      - findings.md
      - performance.md
      - data.md
  - API reference: api.md
  - The project:
      - upgrading.md
      - architecture.md
      - contributing.md

theme:
  name: material
  font: false
  icon:
    logo: material/chart-bell-curve
  features: [content.code.copy, navigation.footer, navigation.indexes, search.highlight, toc.follow]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: indigo
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: indigo
extra_css: [site/style.css]
extra:
  polyfills: [search/local.js] # written by the hooks

hooks: [docs/site/hooks.py]
plugins:
  - search:
      separator: '[\s\-.,:()\[\]=/"]+'
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs.site.api:Records]
            docstring_style: google
            docstring_section_style: list
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
              warn_missing_types: false
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_labels: false
            show_overloads: false
            show_attribute_values: false
            merge_init_into_class: true
            separate_signature: true
            line_length: 88

markdown_extensions:
  - admonition
  - attr_list
  - tables
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The same anchors as in the repository's own view of a page.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}
