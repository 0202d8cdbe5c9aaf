# conda env create -f environment.yml && conda activate switchback-cuped && switchback-cuped book
name: switchback-cuped
channels: [conda-forge]
dependencies:
  - python=3.11
  - pandoc
  - pip
  - pip:
      - -c constraints.txt
      - -e .[book,lab]
