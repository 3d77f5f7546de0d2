"""The entry point. It loads the engine only once the arguments are known to need it."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence

from bym2core.cli.parser import build_parser, flags_taken
from bym2core.cli.terminal import with_remedies
from bym2core.messages import InputError
from bym2core.viz.wording import WORDS


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # A legacy code page lacks φ, and most areas' names.
    if argv is None:
        # Before NumPy loads: the engine cannot always limit BLAS from the threads that the app fits in.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    flags: dict[str, str] = {}
    words = WORDS["pricing"]
    try:
        arguments = build_parser().parse_args(argv)
        flags = flags_taken(arguments)
        words = WORDS.get(getattr(arguments, "field", ""), words)
        if arguments.command is None:
            from bym2core.cli.serve import serve

            return serve(arguments.host, arguments.port, not arguments.no_browser)
        if argv is None:
            # Collecting garbage among the libraries' objects, as they load and again at exit, takes most of a second.
            gc.set_threshold(200_000)
            atexit.register(gc.freeze)
        from bym2core.cli.commands import COMMANDS

        COMMANDS[arguments.command](arguments)
    except InputError as error:
        print(f"bym2: {with_remedies(error.note.for_settings(flags), words)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
