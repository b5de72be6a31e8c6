# The functions with which .ci/run installs things.

step() { printf '\n== %s\n' "$1"; }

# system_packages COMMAND:PACKAGE...
system_packages() {
    local pair missing=() sudo=
    for pair in "$@"; do
        command -v "${pair%:*}" > /dev/null || missing+=("${pair#*:}")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || sudo=sudo
    $sudo apt-get update -qq
    $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes --no-install-recommends "${missing[@]}" > /dev/null
}

# cached FOLDER FILES COMMAND...: run `COMMAND... FOLDER`, unless it has run for these files and this checkout.
cached() {
    local folder=$1 files=$2 stamp
    shift 2
    stamp=$({ echo "$PWD $*"; cat $files .ci/setup.sh; } | sha256sum)
    if [[ $(cat "$folder/stamp" 2> /dev/null) != "$stamp" ]]; then
        rm -rf "$folder"
        "$@" "$folder"
        echo "$stamp" > "$folder/stamp"
    fi
}

install_uv() {
    python3 -m venv "$1"
    "$1/bin/pip" install --quiet --disable-pip-version-check uv
}

# environment PYTHON EXTRAS highest|lowest-direct FOLDER
environment() {
    local folder search=$PATH
    for folder in "${PYENV_ROOT:-$HOME/.pyenv}"/versions/*/bin; do
        search=$folder:$search
    done
    PATH=$search "$cache/uv/bin/uv" venv --quiet --seed --python "$1" "$4"
    "$cache/uv/bin/uv" pip install --quiet --compile-bytecode --python "$4" --resolution "$3" --editable ".[$2]"
}

# readme_command PROGRAM FOLDER: the README's line that sets up and runs PROGRAM, with FOLDER as its environment.
readme_command() {
    local line
    line=$(grep -E "^python3 -m venv \.venv .*\.venv/bin/$1( |$)" README.md)
    echo "$line"
    PATH=$2/bin:$PATH PIP_QUIET=1 PIP_DISABLE_PIP_VERSION_CHECK=1 bash -c "${line//.venv/\"\$0\"}" "$2"
}
