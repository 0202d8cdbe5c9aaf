# Builds the book with the paper's own month of taxi trips, and deploys it to GitHub Pages.
# If that month cannot be downloaded, it publishes from the recorded results.
# In the repository's settings, set the source of Pages to "GitHub Actions".
# This workflow has not been run: it needs a repository on GitHub.
name: Publish the book

on:
  push:
    branches: [main]
  workflow_dispatch:

permissions: {}

concurrency:
  group: pages
  cancel-in-progress: false  # let a deployment finish

jobs:
  build:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    permissions:
      contents: write
    env:
      SWITCHBACK_CUPED_REPOSITORY: ${{ github.server_url }}/${{ github.repository }}
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      - run: sudo apt-get update && sudo apt-get install -y pandoc  # for the slides
      - run: python -m pip install -c constraints.txt ".[book]" ghp-import==2.1.0
      # A failed download leaves no file, so the book is then built from its records.
      - id: fetch
        run: switchback-cuped fetch yellow 2024-01
        timeout-minutes: 5
        continue-on-error: true
      - if: steps.fetch.outcome == 'failure'
        run: echo "::warning::The taxi trips could not be fetched. Publishing from the records."
      - run: switchback-cuped book
      - uses: actions/upload-pages-artifact@v5
        with:
          path: _build/html
      # This push publishes nothing, since one made with the workflow's token starts no Pages build.
      - name: Push the gh-pages branch, from which Colab opens the notebooks
        run: |
          git config user.name "$GITHUB_ACTOR"
          git config user.email "$GITHUB_ACTOR@users.noreply.github.com"
          ghp-import --no-history --push --force _build/html

  deploy:
    needs: build
    runs-on: ubuntu-latest
    timeout-minutes: 15
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deployment.outputs.page_url }}
    steps:
      - id: deployment
        uses: actions/deploy-pages@v5
