process MIOMICS_SHARD {
    tag "${meta.id}"
    label 'process_medium'

    conda "${moduleDir}/environment.yml"
    container 'mi-omics:0.3.0'

    input:
    tuple val(meta), path(packed), val(index), val(count)

    output:
    tuple val(meta), path("*.shard"), emit: shard
    tuple val("${task.process}"), val('mi-omics'), eval("mi-omics --version | sed 's/.* //'"), topic: versions, emit: versions_miomics

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = task.ext.prefix ?: "${meta.id}"
    // Python and its libraries take up to 600 MB besides.
    def memory = task.memory ? "--max-memory ${Math.max(task.memory.toMega() - 600, 100)}MiB" : ''
    def files = (packed instanceof List ? packed : [packed]).collect { one -> "'./${one.toString().replace("'", "'\\''")}'" }
    """
    mi-omics packed ${files[0]} \\
        ${files.size() > 1 ? "--tree ${files[1]}" : ''} \\
        --shard ${index}/${count} \\
        --threads ${task.cpus} \\
        ${memory} \\
        ${args} \\
        --output "${prefix}.${index}.shard"
    """

    stub:
    def prefix = task.ext.prefix ?: "${meta.id}"
    """
    touch "${prefix}.${index}.shard"
    """
}
