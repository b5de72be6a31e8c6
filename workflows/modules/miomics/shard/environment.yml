channels:
  - conda-forge
  - bioconda
dependencies:
  - conda-forge::python=3.12.8
  - conda-forge::pip=25.0
  - pip:
      # Not on a package index: set PIP_FIND_LINKS to a folder that holds the wheel. See docs/nextflow.md.
      - mi-omics==0.3.0
