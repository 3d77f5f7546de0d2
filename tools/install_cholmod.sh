#!/bin/sh
# Add scikit-sparse (CHOLMOD) to .venv wherever it can be built. Otherwise say how, and succeed: qdldl stands in.
set -eu

installed=.venv/cholmod.stamp
apt_tried=.venv/cholmod-apt.stamp
log=.venv/cholmod.log
failed=.venv/cholmod-failed.log
probe='from bym2core.inference.linear.solvers import cholmod_fault; raise SystemExit(cholmod_fault())'

without() {
    echo "Using the qdldl solver. $1"
    exit 0
}

find_headers() {
    if [ -f "${SUITESPARSE_INCLUDE_DIR:-/nonexistent}/cholmod.h" ]; then
        return 0
    fi
    for prefix in /usr /usr/local /opt/homebrew /opt/local ${CONDA_PREFIX:+"$CONDA_PREFIX"}; do
        for folder in "$prefix/include/suitesparse" "$prefix/include"; do
            if [ -f "$folder/cholmod.h" ]; then
                export SUITESPARSE_INCLUDE_DIR="$folder" SUITESPARSE_LIBRARY_DIR="$prefix/lib"
                return 0
            fi
        done
    done
    return 1
}

suitable_versions() {
    if grep -Eqs 'define +SUITESPARSE_MAIN_VERSION +[0-6]( |$)' "$SUITESPARSE_INCLUDE_DIR/SuiteSparse_config.h"; then
        echo "<0.5"
    else
        echo ">=0.5 <0.5"
    fi
}

if [ -f "$installed" ] && [ -z "$(find pyproject.toml -newer "$installed")" ]; then
    exit 0
fi
if [ "${BYM2_CHOLMOD:-1}" = 0 ]; then
    without "For CHOLMOD, run make again without BYM2_CHOLMOD=0."
fi

if ! find_headers && [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null && [ ! -f "$apt_tried" ]; then
    echo "Installing the SuiteSparse headers (libsuitesparse-dev) with apt-get, for the CHOLMOD solver."
    touch "$apt_tried"
    {
        apt-get update || true
        DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends libsuitesparse-dev || true
    } >.venv/cholmod-apt.log 2>&1
fi
if ! find_headers; then
    case "$(uname)" in
        Darwin) without "For CHOLMOD, run 'brew install suite-sparse' and then make again." ;;
        *) without "For CHOLMOD, install libsuitesparse-dev (Fedora: suitesparse-devel) and run make again." ;;
    esac
fi

if [ ! -f "$failed" ]; then
    echo "Building scikit-sparse, for the CHOLMOD solver."
    : >"$log"
    # The newest that works: 0.5 needs SuiteSparse 7.
    for versions in $(suitable_versions); do
        if .venv/bin/python -m pip install --editable ".[cholmod]" "scikit-sparse$versions" >>"$log" 2>&1 &&
            .venv/bin/python -c "$probe" >>"$log" 2>&1; then
            touch "$installed"
            exit 0
        fi
    done
    mv "$log" "$failed"
fi
without "scikit-sparse did not build; it needs a C compiler and Python's headers. Read $failed, and delete it to try again."
