"""Run the app on Streamlit, with defaults that suit private data."""

import errno
import ipaddress
import os
import re
import runpy
import socket
import sys
import threading
import webbrowser
from contextlib import suppress
from typing import Any

from bym2core import limits, streamlit_internals
from bym2core.messages import InputError, quoted, using
from bym2core.samples import app_folder

DEFAULT_PORTS = range(8501, 8601)
_WSAEACCES = 10013

# Passed as environment variables, which outrank a user's own Streamlit settings. A Streamlit that has dropped an
# option ignores its variable, but would refuse its flag. .streamlit/config.toml repeats them.
OPTIONS = {
    "browser.gatherUsageStats": False,
    "client.showErrorDetails": "none",
    "client.showErrorLinks": False,
    "client.toolbarMode": "viewer",
    "runner.magicEnabled": False,
    "server.fileWatcherType": "none",
    "server.maxUploadSize": limits.UPLOAD_BYTES // 2**20,
    "server.showEmailPrompt": False,
}


def serve(host: str = "127.0.0.1", port: int | None = None, browser: bool = True) -> int:
    """Serve the app until interrupted, and return the exit status. The default port is the first free from 8501."""
    port = _usable_port(host, port)

    if not streamlit_internals.stop_address_lookups():
        print("This version of Streamlit may ask an outside service for this machine's address.", file=sys.stderr)

    # Headless even with a browser: otherwise Streamlit advertises, and writes to the user's home folder.
    quiet = {"server.headless": True, "logger.hideWelcomeMessage": True}
    os.environ |= {_variable_of(name): str(value).lower() for name, value in (OPTIONS | quiet).items()}
    sys.argv = ["streamlit", "run", str(app_folder() / "app.py"), f"--server.address={host}", f"--server.port={port}"]
    stopped = threading.Event()
    announcer = threading.Thread(target=_announce, args=(host, port, browser, stopped), daemon=True)
    announcer.start()
    try:
        runpy.run_module("streamlit", run_name="__main__")  # As `python -m streamlit`, but in this process.
    except SystemExit as ending:
        return ending.code if isinstance(ending.code, int) else int(ending.code is not None)
    finally:
        stopped.set()
    return 0


def _variable_of(option: str) -> str:
    return "STREAMLIT_" + re.sub(r"\.|(?<=[a-z])(?=[A-Z])", "_", option).upper()


def _option(name: str) -> Any:
    """None if this version of Streamlit has no such option."""
    import streamlit

    with suppress(RuntimeError):
        return streamlit.get_option(name)
    return None


def _usable_port(host: str, port: int | None) -> int:
    if not host.strip():
        raise InputError("The host is empty. Use 127.0.0.1 for this machine only, or 0.0.0.0 for the whole network.")
    if port is not None and not 1 <= port <= 65535:
        raise InputError(f"The port must be between 1 and 65535, not {port}.")
    if port is not None and not (refusal := _refusal(host, port)):
        return port
    free = next((candidate for candidate in DEFAULT_PORTS if not _refusal(host, candidate)), None)
    if port is not None:
        raise InputError(f"Port {port} {refusal}.", remedies=using("port", [free] if free else []), asks_for="port")
    if free is None:
        ports = f"{DEFAULT_PORTS[0]} to {DEFAULT_PORTS[-1]}"
        raise InputError(f"Ports {ports} are all in use or reserved. Choose another.", asks_for="port")
    return free


def _refusal(host: str, port: int) -> str:
    """Why the port cannot be used, or nothing if it can."""
    try:
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
            # As the server does, so that a restart can reuse its port. On Windows this would hide a conflict.
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, os.name != "nt")
            probe.bind((host, port))
            probe.listen()
    except (OSError, TypeError) as error:
        code = getattr(error, "errno", None)
        if code == errno.EADDRINUSE:
            return "is in use, perhaps by another bym2. Stop that program, or choose another port"
        # Windows reserves whole ranges for Hyper-V and WSL, and refuses them with a code of its own.
        if isinstance(error, PermissionError) or code == _WSAEACCES:
            return "is reserved by the system. Choose another"
        raise InputError(
            f"Cannot listen on {quoted(host)} ({error}). The host must be one of this machine's addresses, "
            "such as 127.0.0.1, or 0.0.0.0 for all of them.",
            remedies=using("host", ["127.0.0.1"] * (host != "127.0.0.1")),
            asks_for="host",
        ) from None
    return ""


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _announce(host: str, port: int, browser: bool, stopped: threading.Event) -> None:
    """Once the server accepts connections, say where it is and open it."""
    reachable = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    while not _accepts(reachable, port):
        if stopped.wait(0.1):
            return
    scheme = "https" if _option("server.sslCertFile") else "http"
    name = f"[{reachable}]" if ":" in reachable else reachable
    url = f"{scheme}://{name}:{port}/{(_option('server.baseUrlPath') or '').strip('/')}".rstrip("/")
    print(f"bym2 is running at {url}. Press Ctrl+C to stop it.", flush=True)
    if not _is_loopback(host):
        print(f"It has no sign-in: anyone who can reach port {port} of this machine can use it.", file=sys.stderr)
    if browser and _has_screen():
        webbrowser.open(url)


def _accepts(host: str, port: int) -> bool:
    try:
        socket.create_connection((host, port), timeout=1).close()
    except OSError:
        return False
    return True


def _has_screen() -> bool:
    """Without one, `webbrowser` would start a text browser in the server's terminal."""
    return sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
