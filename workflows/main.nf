#!/usr/bin/env nextflow

include { MIOMICS_PACK  } from './modules/miomics/pack/main'
include { MIOMICS_SHARD } from './modules/miomics/shard/main'
include { MIOMICS_MERGE } from './modules/miomics/merge/main'

// The sheet's columns, as its schema describes them.
def sheetColumns() {
    return new groovy.json.JsonSlurper().parseText(file("${projectDir}/assets/schema_input.json").text)['items'].get('properties')
}

// The sheet's rows as [meta, kind, files, files for options, tree]. Its paths are relative to the sheet.
def readSheet(sheet) {
    def header = sheet.readLines().find { line -> line.trim() } ?: ''
    def separator = ['\t', ';', ','].find { one -> header.contains(one) } ?: ','
    def table = sheet.splitCsv(sep: separator, quote: '"', strip: true).findAll { cells -> cells.any() }
    def names = table ? table.head().collect { name -> name?.toLowerCase()?.replaceAll(/[ -]/, '_')?.replaceAll(/[^a-z_]/, '') } : []
    if (!names.containsAll(['id', 'kind', 'path']) || table.size() < 2) {
        error("${sheet} must be a UTF-8 table whose first row names the columns id, kind and path, with a row for each data set.")
    }
    def unknown = names.findAll { name -> name && !sheetColumns().containsKey(name) }
    if (unknown) {
        log.warn("${sheet}: the columns ${unknown} are ignored. Those with a meaning are ${sheetColumns().keySet()}.")
    }
    def rows = table.tail().collect { cells ->
        if (cells.drop(names.size()).any()) {
            error("${sheet}: the row of '${cells[0]}' has more cells than the header. Quote values that hold '${separator}'.")
        }
        [names, cells].transpose().collectEntries()
    }
    def repeated = rows.countBy { row -> row.id }.findAll { _id, count -> count > 1 }.keySet()
    if (repeated) {
        error("${sheet}: the ids ${repeated} repeat. Give each data set its own.")
    }
    return rows.collect { row -> readRow(row, sheet) }
}

def readRow(row, sheet) {
    def kinds = sheetColumns().kind['enum']
    def kind = row.kind?.toLowerCase()
    if (!(row.id ==~ sheetColumns().id.pattern) || !(kind in kinds) || !row.path) {
        error("${sheet}: the row of '${row.id}' needs an id of letters, digits, spaces, '.', '_' or '-', a path, and a kind from ${kinds}.")
    }
    def files = [locate(row.path, sheet)].flatten().sort()
    if (kind == 'plink') {
        files = files.collectMany { bed -> ['bed', 'bim', 'fam'].collect { ending -> bed.resolveSibling("${bed.baseName}.${ending}") } }
    }
    refuseUnstagedFiles(row, sheet)
    def meta = [id: row.id, pack_args: row.pack_args ?: '', args: row.args ?: '', pack_files: []]
    if (row.preset) {
        if (!(row.preset.toLowerCase() in sheetColumns().preset['enum'])) {
            error("${sheet}: the preset of '${row.id}' must be one of ${sheetColumns().preset['enum']}.")
        }
        meta.pack_args += " --preset ${row.preset.toLowerCase()}"
        meta.args += " --preset ${row.preset.toLowerCase()}"
    }
    def staged = []
    ['metadata', 'samples', 'group_by', 'genes', 'panels', 'vocabulary', 'stop_words'].each { column ->
        if (column == 'stop_words' && row[column] ==~ /[A-Za-z]+/ && !sheet.resolveSibling(row[column]).exists()) {
            meta.pack_args += " --stop-words ${row[column].toLowerCase()}"
        }
        else if (row[column]) {
            def found = [locate(row[column], sheet)].flatten().sort()
            if (found.size() > 1 && column != 'panels') {
                error("${sheet}: the ${column} of '${row.id}' matches ${found.size()} files. Name one.")
            }
            staged.addAll(found)
            meta.pack_files.addAll([column.replace('_', '-')] * found.size())
        }
    }
    def infers = row.tree?.toLowerCase() == 'infer'
    if (infers) {
        meta.args += ' --tree infer'
    }
    def tree = row.tree && !infers ? [locate(row.tree, sheet)].flatten() : []
    if (tree.size() > 1) {
        error("${sheet}: the tree of '${row.id}' matches ${tree.size()} files. Name one.")
    }
    return [meta, kind, files, staged, tree]
}

// A task runs in a folder of its own, where a relative path among its options leads nowhere.
def refuseUnstagedFiles(row, sheet) {
    def options = "${row.pack_args ?: ''} ${row.args ?: ''}" =~ /--([a-z-]+)[ =]+(?!-)(?:"([^"]+)"|'([^']+)'|(\S+))/
    options.each { match ->
        def column = match[1].replace('-', '_')
        def value = match[2] ?: match[3] ?: match[4]
        def isFile = !value.startsWith('/') && [sheet.parent, launchDir].any { folder -> folder.resolve(value).exists() }
        if (sheetColumns()[column]?.format && !(value in ['english', 'infer']) && isFile) {
            error("${sheet}: the options of '${row.id}' name the file ${value}, which no task would find. Put it in a column '${column}'.")
        }
    }
}

def locate(path, sheet) {
    def absolute = path.startsWith('/') || path.contains('://')
    return file(absolute ? path : "${sheet.parent.toUriString()}/${path}", checkIfExists: true)
}

workflow {
    if (!params.input) {
        error('Give a sample sheet with --input, or try -profile test.')
    }
    if (!("${params.shards}" ==~ /[1-9]\d*/)) {
        error("--shards must be a whole number of at least 1, not '${params.shards}'.")
    }
    def count = params.shards as Integer

    def rows = channel.fromList(readSheet(file(params.input, checkIfExists: true)))

    MIOMICS_PACK(rows.map { meta, kind, files, staged, _tree -> [meta, kind, files, staged] })
    MIOMICS_SHARD(
        MIOMICS_PACK.out.packed
            .join(rows.map { meta, _kind, _files, _staged, tree -> [meta, tree] })
            .flatMap { meta, packed, tree -> (1..count).collect { index -> [meta, [packed] + tree, index, count] } }
    )
    // Sorted, so that -resume sees the same input whichever shard finished first.
    MIOMICS_MERGE(
        MIOMICS_SHARD.out.shard.groupTuple(size: count).map { meta, shards -> [meta, shards.toSorted { shard -> shard.name }] }
    )

    channel
        .topic('versions')
        .unique()
        .map { name, tool, version -> "${name}:\n  ${tool}: ${version}" }
        .collectFile(name: 'versions.yml', storeDir: params.outdir, sort: true, newLine: true)
}
