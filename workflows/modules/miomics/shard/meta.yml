name: miomics_shard
description: Score one balanced share of all pairs of features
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
    - packed:
        type: file
        description: From MIOMICS_PACK, or a list of that and a Newick file for --tree
        pattern: "*.mipack"
    - index:
        type: integer
        description: Which share, counting from 1
    - count:
        type: integer
        description: The number of shares
output:
  shard:
    - - meta:
          type: map
          description: Groovy map with the `id` of the data set
      - "*.shard":
          type: file
          description: The partial result
          pattern: "*.shard"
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
