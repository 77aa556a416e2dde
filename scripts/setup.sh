# Sourced by the other scripts: installs what is missing, and says so.

project=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${FSMOUNT_VENV:-$project/.venv}
python=${PYTHON:-python3}
export PATH="$PATH:/usr/sbin:/sbin"

# need PROGRAM:PACKAGE...
need() {
    local pair missing=() as_root=()
    for pair in "$@"; do
        command -v "${pair%%:*}" > /dev/null || missing+=("${pair#*:}")
    done
    if ! "$python" -c 'import ensurepip' 2> /dev/null && [ ! -x "$venv/bin/pip" ]; then
        missing+=(python3-venv)
    fi
    [ ${#missing[@]} -eq 0 ] && return
    if [ "$(id -u)" -ne 0 ]; then
        as_root=(sudo)
        [ -t 0 ] || as_root+=(-n)
    fi
    if ! command -v apt-get > /dev/null || ! "${as_root[@]}" true 2> /dev/null; then
        echo "Some system packages are missing. On Debian, as root:" >&2
        echo "  apt-get install ${missing[*]}" >&2
        exit 1
    fi
    echo "Installing system packages: ${missing[*]}" >&2
    "${as_root[@]}" apt-get update -qq >&2
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" > /dev/null
}

# use_venv [EXTRAS]: fsmount from this checkout, with those optional dependencies.
use_venv() {
    local stamp="$venv/.installed-${1:-base}" wanted
    wanted="$project $(cksum < "$project/pyproject.toml")"
    if [ "$(cat "$stamp" 2> /dev/null)" != "$wanted" ]; then
        echo "Installing Python packages in $venv" >&2
        [ -x "$venv/bin/pip" ] || "$python" -m venv "$venv"
        "$venv/bin/pip" install --quiet --prefer-binary --editable "$project${1:+[$1]}" >&2
        echo "$wanted" | tee "$stamp" > "$venv/.installed-base"
    fi
    # As installing a wheel does. Where Python may write no bytecode, every start would compile.
    "$venv/bin/python" -m compileall -q "$project/fsmount"
    export PATH="$venv/bin:$PATH"
}

# Debian has no S3 server for the tests. They look for this one in the venv, and then on PATH.
use_minio() {
    if [ -x "$venv/minio/bin/minio" ] || command -v minio > /dev/null; then
        return
    elif command -v micromamba > /dev/null; then
        echo "Installing MinIO in $venv/minio" >&2
        micromamba create --quiet --yes --prefix "$venv/minio" -c conda-forge minio-server >&2 &&
            return
    fi
    echo "The tests on S3 will be skipped: they need minio, or micromamba to install it." >&2
}
