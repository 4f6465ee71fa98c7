# The manual's site. `make docs` builds it with Zensical, the successor of Material for MkDocs.
site_name: Edgebed
site_description: A hardware-in-the-loop testbed for cooperative edge caching
use_directory_urls: false  # so that links also work in a site opened from disk
extra_css: [site.css]

theme:
  font: false  # web fonts would come from another host
  features:
    - content.code.copy
    - navigation.footer
    - search.highlight
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      toggle: {icon: lucide/sun, name: Switch to dark mode}
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      toggle: {icon: lucide/moon, name: Switch to light mode}

# Only what a code host renders too, so that each page reads the same in both places.
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # GitHub's anchors

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/1-simulation.md
      - tutorials/2-containers.md
      - tutorials/3-your-trace.md
      - tutorials/4-your-policy.md
      - tutorials/5-ppo.md
      - tutorials/6-boards.md
      - tutorials/7-field.md
  - concepts.md
  - glossary.md
  - Extending Edgebed:
      - own-policy.md
      - own-learner.md
      - own-metric.md
      - own-workload.md
      - own-trace-format.md
      - own-node-kind.md
  - Running experiments:
      - inventories.md
      - playbooks.md
      - campaigns.md
      - results.md
      - bounds.md
      - python.md
      - influxdb.md
      - ci.md
  - Workloads:
      - workloads.md
      - traces.md
      - video.md
  - Policies and learning:
      - baselines.md
      - libcachesim.md
      - forecast.md
      - environments.md
      - ppo.md
  - Networks:
      - links.md
      - series.md
      - simulation.md
      - emulation.md
  - Real boards:
      - boards.md
      - doctor.md
      - deploy.md
      - ssh.md
      - jetson.md
      - sensors.md
      - security.md
  - Field campaigns:
      - field.md
      - field-results.md
  - What a node does:
      - agent.md
      - caching.md
      - methods.md
      - faults.md
  - Reference:
      - commands.md
      - inventory-keys.md
      - playbook-keys.md
      - yaml.md
  - Measurements and verdicts:
      - performance.md
      - conformance.md
      - field-soak.md
      - verdicts.md
      - papers/maac.md
      - papers/macocache.md
      - papers/ice.md
      - papers/a3c.md
      - papers/dmre.md
  - Contributing:
      - architecture.md
      - development.md
