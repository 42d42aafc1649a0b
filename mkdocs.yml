site_name: Tieline
site_description: Joint dispatch for utilities that keep their grid models and costs private
site_dir: build/site
# Links name files, so the site also opens from a folder, without a server.
use_directory_urls: false
strict: true
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  # The theme's fonts would come from another host.
  font: false
  palette: {primary: blue grey}
  icon: {logo: material/transmission-tower}
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences

nav:
  - index.md
  - Tutorials:
      - tutorials/first-study.md
      - tutorials/first-bill.md
      - tutorials/ac-loop.md
      - tutorials/rts-gmlc.md
  - How-to guides:
      - how-to/deployment.md
      - how-to/kubernetes.md
      - how-to/membership.md
      - how-to/operating.md
      - how-to/terms.md
      - how-to/measurements.md
      - how-to/backup.md
      - how-to/upgrading.md
      - how-to/choosing-a-method.md
      - how-to/convert.md
  - Reference:
      - reference/glossary.md
      - reference/cli.md
      - reference/python.md
      - reference/case-files.md
      - reference/psse.md
      - reference/pandapower.md
      - reference/contingency-lists.md
      - reference/forecasts.md
      - reference/measurements.md
      - reference/tables.md
      - reference/dispatch.md
      - reference/coordinator-api.md
      - reference/area-api.md
      - reference/dashboard.md
      - reference/security.md
      - reference/performance.md
      - reference/performance-on-the-clock.md
      - reference/releases.md
  - Explanation:
      - explanation/overview.md
      - explanation/problem.md
      - explanation/prices.md
      - explanation/terms.md
      - explanation/real-grid.md
      - explanation/contingencies.md
      - explanation/periods.md
      - explanation/method.md
      - explanation/members.md
      - explanation/reliability.md
      - explanation/privacy.md
  - Development:
      - contributing.md
      - testing.md
