"""Run the app on Streamlit, with defaults that suit private data."""

import errno
import ipaddress
import os
import socket
import sys
import threading
import webbrowser

from bym2core import limits
from bym2core.messages import InputError, quoted
from bym2core.samples import app_folder

DEFAULT_PORTS = range(8501, 8601)

# Passed as flags, which outrank a user's own Streamlit settings. .streamlit/config.toml repeats them.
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

    from streamlit import net_util
    from streamlit.web import cli

    # At start-up, and for every connection from another origin, these would contact outside hosts.
    net_util.get_external_ip = net_util.get_internal_ip = _no_address  # type: ignore[assignment]

    # Headless even with a browser: otherwise Streamlit advertises, and writes to the user's home folder.
    here = {"server.address": host, "server.port": port, "server.headless": True, "logger.hideWelcomeMessage": True}
    flags = [f"--{name}={str(value).lower()}" for name, value in (OPTIONS | here).items()]
    stopped = threading.Event()
    announcer = threading.Thread(target=_announce, args=(host, port, browser, stopped), daemon=True)
    announcer.start()
    try:
        cli.main(["run", str(app_folder() / "app.py"), *flags], prog_name="streamlit")
    except SystemExit as ending:
        return ending.code if isinstance(ending.code, int) else int(ending.code is not None)
    finally:
        stopped.set()
    return 0


def _no_address() -> None:
    return None


def _usable_port(host: str, port: int | None) -> int:
    if not host.strip():
        raise InputError("The host is empty. Use 127.0.0.1 for this machine only, or 0.0.0.0 for the whole network.")
    if port is not None and not 1 <= port <= 65535:
        raise InputError(f"The port must be between 1 and 65535, not {port}.")
    for candidate in DEFAULT_PORTS if port is None else [port]:
        if _is_free(host, candidate):
            return candidate
    taken = f"Port {port} is" if port else f"Ports {DEFAULT_PORTS[0]} to {DEFAULT_PORTS[-1]} are"
    raise InputError(f"{taken} in use, perhaps by another bym2. Stop that program, or choose another with --port.")


def _is_free(host: str, port: int) -> bool:
    try:
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
            # As the server does, so that a restart can reuse its port. On Windows this would hide a conflict.
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, os.name != "nt")
            probe.bind((host, port))
            probe.listen()
    except PermissionError:
        raise InputError(f"The system does not let you use port {port}. Choose another with --port.") from None
    except (OSError, TypeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            return False
        raise InputError(
            f"Cannot listen on {quoted(host)} ({error}). Give --host one of this machine's addresses, "
            "such as 127.0.0.1, or 0.0.0.0 for all of them."
        ) from None
    return True


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _announce(host: str, port: int, browser: bool, stopped: threading.Event) -> None:
    """Once the server accepts connections, say where it is and open it."""
    from streamlit import config

    reachable = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    while not _accepts(reachable, port):
        if stopped.wait(0.1):
            return
    scheme = "https" if config.get_option("server.sslCertFile") else "http"
    name = f"[{reachable}]" if ":" in reachable else reachable
    url = f"{scheme}://{name}:{port}/{config.get_option('server.baseUrlPath').strip('/')}".rstrip("/")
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
