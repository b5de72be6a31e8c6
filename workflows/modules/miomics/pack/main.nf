process MIOMICS_PACK {
    tag "${meta.id}"
    label 'process_low'

    conda "${moduleDir}/environment.yml"
    container 'mi-omics:0.3.0'

    input:
    tuple val(meta), val(kind), path(data, stageAs: 'input/*'), path(metadata, stageAs: 'metadata?/*')

    output:
    tuple val(meta), path("*.mipack"), emit: packed
    tuple val("${task.process}"), val('mi-omics'), eval("mi-omics --version | sed 's/.* //'"), topic: versions, emit: versions_miomics

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = task.ext.prefix ?: "${meta.id}"
    // Python and its libraries take up to 600 MB besides.
    def memory = task.memory ? "--max-memory ${Math.max(task.memory.toMega() - 600, 100)}MiB" : ''
    def quoted = { one -> "'${one.toString().replace("'", "'\\''")}'" }
    def named = [meta.pack_files ?: ['metadata'], metadata instanceof List ? metadata : [metadata]].transpose()
    // A PLINK set is staged as its three files, and read by its .bed.
    def inputs = [data].flatten().findAll { one -> kind != 'plink' || one.name.endsWith('.bed') }
    """
    mi-omics pack ${kind} ${inputs.collect { one -> quoted.call(one) }.join(' ')} \\
        ${named.collect { option, one -> "--${option} ${quoted.call(one)}" }.join(' ')} \\
        --threads ${task.cpus} \\
        ${memory} \\
        ${args} \\
        --output "${prefix}.mipack"
    """

    stub:
    def prefix = task.ext.prefix ?: "${meta.id}"
    """
    touch "${prefix}.mipack"
    """
}
