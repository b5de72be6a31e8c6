name: miomics_pack
description: Parse a VCF, expression, text, table, MAF or PLINK input once, into a packed file
keywords:
  - mutual information
  - co-occurrence
  - network
tools:
  - mi-omics:
      description: Exact mutual information between all pairs of binary features
      licence: ["MIT"]
input:
  - - meta:
        type: map
        description: Groovy map with the `id` of the data set
    - kind:
        type: string
        description: One of vcf, expression, text, table, maf, plink and alignment
    - data:
        type: file
        description: The input, or the files of one cohort. For PLINK, the .bed, .bim and .fam
    - metadata:
        type: file
        description: |
          A sample sheet, or []. It may also be a list of files for any options, if `meta.pack_files` names the option
          of each, as in ['metadata', 'samples', 'group-by']
output:
  packed:
    - - meta:
          type: map
          description: Groovy map with the `id` of the data set
      - "*.mipack":
          type: file
          description: The packed matrix with its labels
          pattern: "*.mipack"
  versions_miomics:
    - - ${task.process}:
          type: string
          description: The process
      - mi-omics:
          type: string
          description: The tool
      - "mi-omics --version | sed 's/.* //'":
          type: eval
          description: Its version
topics:
  versions:
    - - ${task.process}:
          type: string
          description: The process
      - mi-omics:
          type: string
          description: The tool
      - "mi-omics --version | sed 's/.* //'":
          type: eval
          description: Its version
