# Part of .ci/run: the main job as users install it, outside the checkout and with no extra.

scratch=$(mktemp -d)
trap 'chmod -R u+w "$scratch"; rm -rf "$scratch"' EXIT
git clone --quiet . "$scratch/clone"
cd "$scratch/clone"
readme_command mi-omics "$scratch/venv"
"$cache/uv/bin/uv" build --quiet --wheel --python "$scratch/venv" --out-dir "$scratch/dist"

# Root ignores file modes, unless it gives that right up.
obeying_modes() {
    if ((EUID == 0)); then setpriv --bounding-set -dac_override --inh-caps -dac_override "$@"; else "$@"; fi
}

mkdir -m 555 "$scratch/home"
cd "$scratch"
for origin in dist/*.whl "git+file://$scratch/clone"; do
    chmod -R u+w venv
    rm -rf venv/lib/*/site-packages/mi_omics
    venv/bin/pip install --quiet --disable-pip-version-check --force-reinstall --no-deps "$origin"
    chmod -R a-w venv
    obeying_modes bash -c '! touch home/probe 2> /dev/null'
    test -f venv/lib/*/site-packages/mi_omics/py.typed
    obeying_modes env -i HOME="$scratch/home" TMPDIR="$scratch" venv/bin/mi-omics vcf clone/example_data/cohort.vcf.gz \
        -o edges.tsv --report report.html
    cmp edges.tsv clone/edges.tsv
    rm edges.tsv report.html
done
