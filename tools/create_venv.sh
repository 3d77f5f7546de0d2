#!/bin/sh
# Create .venv with $PYTHON, or with the first Python found that is new enough.
set -eu

if [ -n "${PYTHON:-}" ]; then
    set -- "$PYTHON"
else
    set -- python3 python3.13 python3.12 python3.11 python3.14 python
fi

for python in "$@"; do
    if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' >/dev/null 2>&1; then
        rm -f .venv/*.stamp
        "$python" -m venv .venv && exit 0
        echo "$python could not create .venv. On Debian and Ubuntu, install the package python3-venv." >&2
        exit 1
    fi
done

echo "bym2 needs Python 3.11 or newer (tried: $*). Install one, or name it: make run PYTHON=/path/to/python" >&2
exit 1
