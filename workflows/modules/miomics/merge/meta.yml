name: miomics_merge
description: Join shards into a tested network, and draw it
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
    - shards:
        type: file
        description: All shards of one run
        pattern: "*.shard"
output:
  edges:
    - - meta:
          type: map
          description: Groovy map with the `id` of the data set
      - "*.edges.tsv.gz":
          type: file
          description: The edge table
          pattern: "*.edges.tsv.gz"
  nodes:
    - - meta:
          type: map
          description: Groovy map with the `id` of the data set
      - "*.nodes.tsv.gz":
          type: file
          description: The table of features
          pattern: "*.nodes.tsv.gz"
  parameters:
    - - meta:
          type: map
          description: Groovy map with the `id` of the data set
      - "*.edges.tsv.gz.json":
          type: file
          description: The parameters and the version
          pattern: "*.edges.tsv.gz.json"
  plot:
    - - meta:
          type: map
          description: Groovy map with the `id` of the data set
      - "*.png":
          type: file
          description: The strongest edges, or for variants MI along the genome
          pattern: "*.png"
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
  report:
    - - meta:
          type: map
          description: Groovy map with the `id` of the data set
      - "*.report.html":
          type: file
          description: A page to explore the network in, which works offline
          pattern: "*.report.html"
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
