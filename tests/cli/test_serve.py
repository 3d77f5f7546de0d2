import errno
import os
import socket
import sys
import threading
import tomllib
from unittest.mock import Mock

import pytest
import streamlit as st
from streamlit import net_util
from streamlit.web import cli
from streamlit.web.server import server_util

from bym2core import InputError, limits
from bym2core.cli import serve as serving
from bym2core.cli.serve import serve
from bym2core.samples import app_folder
from tests.browser import harness

announce = serving._announce


@pytest.fixture(autouse=True)
def streamlit(monkeypatch):
    """Streamlit's command as a mock. Its look-ups of this machine's address are mocks too."""
    monkeypatch.setattr(cli, "main", Mock(side_effect=SystemExit(0)))
    monkeypatch.setattr(net_util, "get_external_ip", Mock())
    monkeypatch.setattr(net_util, "get_internal_ip", Mock())
    monkeypatch.setattr(serving, "_announce", Mock())
    monkeypatch.setattr(os, "environ", dict(os.environ))
    monkeypatch.setattr(sys, "argv", [])
    return cli.main


@pytest.fixture
def taken_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener.getsockname()[1]


def options():
    """As Streamlit's own command reads them from the arguments and the environment."""
    context = cli.main_run.make_context("run", sys.argv[2:])
    given = {name.replace("_", "."): value for name, value in context.params.items() if value is not None}
    return {name: str(value).lower() for name, value in given.items()}


def test_the_defaults_are_private(streamlit):
    assert serve(port=harness.free_port()) == 0
    assert streamlit.called
    assert sys.argv[1:3] == ["run", str(app_folder() / "app.py")]
    expected = {
        "server.address": "127.0.0.1",
        "server.showEmailPrompt": "false",
        "server.maxUploadSize": str(limits.UPLOAD_BYTES // 2**20),
        "browser.gatherUsageStats": "false",
        "client.showErrorDetails": "none",
        "client.toolbarMode": "viewer",
    }
    assert expected.items() <= options().items()


def test_plain_streamlit_gets_the_same_defaults():
    file = tomllib.loads((app_folder() / ".streamlit" / "config.toml").read_text("utf-8"))
    assert set(file.pop("theme")) == {"light", "dark"}
    options = {f"{section}.{name}": value for section, values in file.items() for name, value in values.items()}
    assert options == serving.OPTIONS | {"server.address": "127.0.0.1"}


def test_a_foreign_origin_is_refused_without_looking_up_our_address():
    lookups = net_util.get_external_ip, net_util.get_internal_ip
    serve(port=harness.free_port())
    assert not server_util.is_url_from_allowed_origins("https://elsewhere.invalid")
    assert not any(lookup.called for lookup in lookups)


def test_a_failure_of_the_server_is_the_exit_status(streamlit):
    streamlit.side_effect = SystemExit(1)
    assert serve(port=harness.free_port()) == 1


def test_a_taken_port_is_an_input_error(streamlit, taken_port):
    with pytest.raises(InputError, match=f"Port {taken_port} is in use.*Try: port="):
        serve(port=taken_port)
    assert not streamlit.called


def test_without_a_port_the_first_free_one_is_used(streamlit, taken_port, monkeypatch):
    free = harness.free_port()
    monkeypatch.setattr(serving, "DEFAULT_PORTS", [taken_port, free])
    serve()
    assert options()["server.port"] == str(free)


@pytest.mark.parametrize("code", [errno.EACCES, 10013], ids=["posix", "winsock"])
def test_a_reserved_port_is_passed_over(monkeypatch, code):
    class Reserving(socket.socket):
        def bind(self, address):
            if address[1] == 8501:
                raise OSError(code, "reserved")
            super().bind(address)

    free = harness.free_port()
    monkeypatch.setattr(socket, "socket", Reserving)
    monkeypatch.setattr(serving, "DEFAULT_PORTS", [8501, free])
    assert serve() == 0
    assert options()["server.port"] == str(free)
    with pytest.raises(InputError, match="Port 8501 is reserved") as raised:
        serve(port=8501)
    assert raised.value.remedies == [{"port": free}]


@pytest.mark.parametrize("port", [-1, 0, 65536])
def test_an_impossible_port_is_an_input_error(port):
    with pytest.raises(InputError, match="between 1 and 65535"):
        serve(port=port)


def test_an_empty_host_does_not_mean_every_interface():
    with pytest.raises(InputError, match="host is empty"):
        serve(host="")


@pytest.mark.parametrize(
    ("code", "message"),
    [(errno.EADDRNOTAVAIL, "this machine's addresses"), (errno.EACCES, "reserved")],
    ids=["address", "permission"],
)
def test_a_refusal_by_the_system_is_an_input_error(monkeypatch, code, message):
    monkeypatch.setattr(serving, "socket", Mock(socket=Mock(side_effect=OSError(code, "refused"))))
    with pytest.raises(InputError, match=message):
        serve()


@pytest.mark.parametrize(
    ("host", "browser", "url", "warned"),
    [
        pytest.param("127.0.0.1", True, "http://127.0.0.1:8501/maps", False, id="loopback"),
        pytest.param("::1", False, "http://[::1]:8501/maps", False, id="ipv6"),
        pytest.param("0.0.0.0", True, "http://127.0.0.1:8501/maps", True, id="network"),
    ],
)
def test_the_address_is_announced_once_the_server_is_up(monkeypatch, capsys, host, browser, url, warned):
    monkeypatch.setattr(serving, "_accepts", Mock(side_effect=[False, True]))
    monkeypatch.setattr(serving, "webbrowser", Mock())
    monkeypatch.setattr(st, "get_option", {"server.baseUrlPath": "/maps/"}.get)
    monkeypatch.setenv("DISPLAY", ":0")
    announce(host, 8501, browser, threading.Event())
    printed = capsys.readouterr()
    assert url in printed.out
    assert ("no sign-in" in printed.err) == warned
    assert [call.args for call in serving.webbrowser.open.call_args_list] == [(url,)] * browser


def test_a_visitor_never_sees_what_an_exception_says(browser, tmp_path):
    (tmp_path / "app.py").write_text("raise RuntimeError('a private ' + 'detail')")
    code = (
        "import pathlib, sys; from bym2core.cli import serve; serve.app_folder = lambda: pathlib.Path(sys.argv[1]); "
        "serve.serve(port=int(sys.argv[-1]), browser=False)"
    )
    with harness.serve([sys.executable, "-c", code, str(tmp_path)]) as url, harness.Visitor(browser, url) as visitor:
        visitor.see("encountered an error")
        assert not any(text in visitor.text() for text in ("private detail", "Traceback", "app.py", "Deploy"))
        assert visitor.outside == []


MOVED = """
import sys
import streamlit.config, streamlit.web.cli
from bym2core.cli import serve

# Streamlit keeps its own references, so it runs as a release would in which these had other names.
sys.modules["streamlit.net_util"] = None
set_option = streamlit.config.set_option
streamlit.config.set_option = lambda name, *rest: 1 / 0 if name == "runner.postScriptGC" else set_option(name, *rest)
serve.OPTIONS["server.optionThatIsGone"] = True
serve.serve(port=int(sys.argv[-1]), browser=False)
"""


def test_the_app_starts_if_streamlits_internals_move(browser):
    with harness.serve([sys.executable, "-c", MOVED]) as url, harness.Visitor(browser, url) as visitor:
        visitor.see("Try a sample")


def test_address_lookups_that_cannot_be_stopped_are_owned_up_to(monkeypatch, capsys):
    monkeypatch.delattr(net_util, "get_external_ip")
    assert serve(port=harness.free_port()) == 0
    assert "may ask an outside service" in capsys.readouterr().err
