process MIOMICS_MERGE {
    tag "${meta.id}"
    label 'process_low'

    conda "${moduleDir}/environment.yml"
    container 'mi-omics:0.3.0'

    input:
    tuple val(meta), path(shards)

    output:
    tuple val(meta), path("*.edges.tsv.gz"), emit: edges
    tuple val(meta), path("*.nodes.tsv.gz"), emit: nodes
    tuple val(meta), path("*.edges.tsv.gz.json"), emit: parameters
    tuple val(meta), path("*.png"), emit: plot
    tuple val("${task.process}"), val('mi-omics'), eval("mi-omics --version | sed 's/.* //'"), topic: versions, emit: versions_miomics
    tuple val(meta), path("*.report.html"), emit: report

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = task.ext.prefix ?: "${meta.id}"
    // Python and its libraries take up to 600 MB besides.
    def memory = task.memory ? "--max-memory ${Math.max(task.memory.toMega() - 600, 100)}MiB" : ''
    """
    mi-omics merge ${shards} \\
        --threads ${task.cpus} \\
        ${memory} \\
        ${args} \\
        --output "${prefix}.edges.tsv.gz" \\
        --nodes "${prefix}.nodes.tsv.gz" \\
        --report "${prefix}.report.html" \\
        --plot "${prefix}.png"
    """

    stub:
    def prefix = task.ext.prefix ?: "${meta.id}"
    """
    echo "" | gzip > "${prefix}.edges.tsv.gz"
    echo "" | gzip > "${prefix}.nodes.tsv.gz"
    touch "${prefix}.edges.tsv.gz.json" "${prefix}.png" "${prefix}.report.html"
    """
}
