#!/usr/bin/env bash
# Install as a user with no compiler would, from a wheel and from a git URL, and use it away from the checkout.
set -euo pipefail
root="$(cd "$(dirname "$0")/.." && pwd)"
scratch="$(mktemp -d)"
trap 'rm -rf "$scratch"' EXIT

"$root/.venv/bin/python" -m build --wheel --outdir "$scratch/dist" "$root" >"$scratch/build.log" 2>&1 ||
    { cat "$scratch/build.log"; exit 1; }
"$root/.venv/bin/python" -m venv "$scratch/venv"

cd "$scratch"
unset PYTHONPATH BYM2_SOLVER
python="$scratch/venv/bin/python"
pip() { CC=false CXX=false "$python" -m pip --quiet --disable-pip-version-check "$@"; }

echo "From a wheel"
pip install dist/*.whl
"$python" -I "$root/.ci/use_installed.py"

echo "From a git URL, at the last commit"
pip uninstall --yes bym2
rm -rf "$scratch"/venv/lib/python*/site-packages/bym2core
pip install "git+$("$python" -c 'import pathlib, sys; print(pathlib.Path(sys.argv[1]).as_uri())' "$root")"
"$python" -I "$root/.ci/use_installed.py"
