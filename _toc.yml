format: jb-book
root: notebooks/index
parts:
  - caption: Start here
    chapters:
      - file: book/get-started
  - caption: The paper
    numbered: 2
    chapters:
      - file: notebooks/introduction
      - file: book/related-work
      - file: notebooks/variance
      - file: notebooks/enriched-cuped
      - file: notebooks/ceilings
      - file: notebooks/regimes
      - file: notebooks/features
      - file: notebooks/when-enrichment-matters
      - file: notebooks/nyc
      - file: notebooks/conclusion
  - caption: Beyond the paper
    numbered: 2
    chapters:
      - file: notebooks/shrinkage
      - file: notebooks/many-months
      - file: notebooks/intervals
      - file: notebooks/designing
      - file: notebooks/interference
      - file: notebooks/your-own-experiment
  - caption: Appendices
    chapters:
      - file: notebooks/scorecard
      - file: book/laboratory
      - file: book/checks
      - file: notebooks/capstone
  - caption: Manual
    chapters:
      - file: book/rerunning
      - file: book/teaching
      - file: book/commands
      - file: book/input-formats
      - file: book/api
      - file: book/glossary
      - file: book/performance
      - file: book/contributing
      - file: book/references
