# `make docs` builds the site in build/site, and `mkdocs serve` shows it while you write.
site_name: ev-gym
site_description: A reinforcement-learning benchmark for EV charging
site_dir: build/site
use_directory_urls: false  # the pages then open from the disk too, but search needs a server
exclude_docs: |
  tools/
  runs/
  *.zip

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette:
    primary: teal

extra_css: [wide.css]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

hooks: [docs/tools/hooks.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/tools/docstrings.py]
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            line_length: 88
            members_order: source
            docstring_section_style: list
            merge_init_into_class: true  # shows the defaults of Station and Task
            filters: ["!^_", "!^from_(scenario|tables)$"]
            docstring_options: { returns_multiple_items: false, returns_named_value: false }

nav:
  - Home: index.md
  - tutorial.md
  - Guides:
      - scoring.md
      - cars.md
      - agents.md
      - libraries.md
      - offline.md
      - site.md
      - your-data.md
      - fetch.md
      - paper.md
  - Leaderboard:
      - results.md
      - leaderboard.md
      - rules.md
  - Reference:
      - task.md
      - garage.md
      - stations.md
      - synthetic.md
      - transfer.md
      - wrappers.md
      - policies.md
      - baselines.md
      - model.md
      - deepset.md
      - data.md
      - tariffs.md
      - commands.md
      - api.md
      - glossary.md
  - About:
      - comparison.md
      - speed.md
      - compatibility.md
