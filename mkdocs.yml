site_name: jaxladder
site_description: Driven hard-core particles on a two-lane ring, in JAX
site_dir: build/site
strict: true
exclude_docs: /site/*.py
hooks: [docs/site/formulas.py, docs/site/outside.py, docs/site/reference.py, docs/site/search.py]
extra_css: [site/style.css]
watch: [jaxladder, CONTRIBUTING.md]

nav:
  - Home: index.md
  - tutorial.md
  - Guides:
      - models.md
      - simulation.md
      - results.md
      - derived.md
      - plots.md
      - fits.md
      - infinite-ring.md
      - gases.md
      - model-files.md
      - gallery.md
      - configurations.md
      - dynamics.md
      - relaxation.md
      - theory.md
      - long-runs.md
      - command-line.md
      - stepper.md
      - devices.md
  - Findings:
      - paper.md
      - tails.md
      - bias.md
      - kpz.md
      - strips.md
  - Reference:
      - reference.md
      - glossary.md
      - performance.md
      - internals.md
      - CONTRIBUTING.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: materialx
  font: false  # Otherwise each page fetches its fonts.
  icon: {logo: material/ladder}
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default, primary: blue grey}
    - {media: "(prefers-color-scheme: dark)", scheme: slate, primary: blue grey}

markdown_extensions:
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
      tex_inline_wrap: ["", ""]
      tex_block_wrap: ["", ""]

plugins:
  - search: {provider: lunr}  # The default, Pagefind, fetches its index, and so needs a server.
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/site/reference.py]
            docstring_section_style: list
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            heading_level: 3
            inherited_members: [replace]
            line_length: 90
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
