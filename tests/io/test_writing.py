"""The one function that puts files on disk."""

import os
import stat
from pathlib import Path

import pytest

from bym2core.io.source import Source
from bym2core.io.writing.files import write_file, write_files
from bym2core.messages import InputError

posix = pytest.mark.skipif(os.name == "nt", reason="Windows has no modes, and few users there may make links.")


def contents(folder):
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def earlier(tmp_path):
    write_files({tmp_path / name: b"old" for name in "abc"})
    return contents(tmp_path)


def test_files_are_replaced_and_nothing_is_left_behind(tmp_path, earlier):
    write_files({tmp_path / "a": b"new", tmp_path / "deep" / "d": b"new"})
    assert contents(tmp_path) == earlier | {"a": b"new", "deep": False, str(Path("deep/d")): b"new"}


@pytest.mark.parametrize("hard_links", [True, False], ids=["links", "none"])
@pytest.mark.parametrize("locked", "abc")
def test_one_locked_file_leaves_the_earlier_run_whole(tmp_path, earlier, monkeypatch, locked, hard_links):
    replace = os.replace

    def as_on_windows(source, target):
        if locked in (Path(source).name, Path(target).name):
            raise PermissionError(13, "The file is in use")
        replace(source, target)

    def unsupported(*_):
        raise OSError("not on this drive")

    monkeypatch.setattr(os, "replace", as_on_windows)
    if not hard_links:
        monkeypatch.setattr(os, "link", unsupported)
    with pytest.raises(InputError, match=f"{locked}': The file is in use. Nothing was changed"):
        write_files({tmp_path / name: b"new" for name in ("new/folder/x", "fresh", *"abc")})
    assert contents(tmp_path) == earlier


@pytest.mark.parametrize(
    "fault", [OSError(28, "No space left on device"), KeyboardInterrupt()], ids=["full", "stopped"]
)
@pytest.mark.parametrize("call", ["fsync", "replace"])
def test_a_failure_half_way_leaves_the_earlier_run_whole(tmp_path, earlier, monkeypatch, fault, call):
    real, calls = getattr(os, call), []

    def failing_once(*arguments):
        calls.append(arguments)
        if len(calls) == 2:
            raise fault
        real(*arguments)

    monkeypatch.setattr(os, call, failing_once)
    with pytest.raises((InputError, KeyboardInterrupt)):
        write_files({tmp_path / name: b"new" for name in "abc"})
    assert contents(tmp_path) == earlier


def test_a_folder_or_a_read_only_file_in_the_way_changes_nothing(tmp_path, earlier, monkeypatch):
    (tmp_path / "d").mkdir()
    with pytest.raises(InputError, match="it is a folder"):
        write_files({tmp_path / name: b"new" for name in "abcd"})
    monkeypatch.setattr(os, "access", lambda path, _: Path(path).name != "c")  # Root may write to anything.
    with pytest.raises(InputError, match="it is read-only"):
        write_files({tmp_path / name: b"new" for name in "abc"})
    assert contents(tmp_path) == earlier | {"d": False}


@posix
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o666], ids=oct)
def test_a_file_keeps_its_mode_even_while_it_is_written(tmp_path, earlier, monkeypatch, mode):
    path, seen = tmp_path / "a", []
    path.chmod(mode)
    os.utime(path, (0, 0))
    monkeypatch.setattr(os, "fsync", lambda file: seen.append(stat.S_IMODE(os.fstat(file).st_mode)))
    write_file(path, b"")
    assert [*seen, stat.S_IMODE(path.stat().st_mode)] == [mode, mode]
    assert path.stat().st_mtime > 0


@posix
def test_a_new_file_has_the_usual_mode(tmp_path):
    (tmp_path / "plain").write_bytes(b"")
    write_file(tmp_path / "ours", b"")
    assert (tmp_path / "ours").stat().st_mode == (tmp_path / "plain").stat().st_mode


@posix
@pytest.mark.parametrize("target", ["a", "absent"])
def test_a_link_is_written_through(tmp_path, earlier, target):
    (tmp_path / "link").symlink_to(target)
    write_file(tmp_path / "link", b"new")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / target).read_bytes() == b"new"


@posix
def test_two_results_never_share_one_file(tmp_path, earlier):
    (tmp_path / "link").symlink_to("a")
    with pytest.raises(InputError, match="link to another of the results"):
        write_files({tmp_path / "a": b"one", tmp_path / "link": b"other"})


@posix
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write_file(tmp_path / "pipe", b"new")
    assert os.read(reader, 9) == b"new"
    os.close(reader)
    assert (tmp_path / "pipe").is_fifo()


@posix
@pytest.mark.parametrize("make", [Path.symlink_to, Path.hardlink_to], ids=["symbolic", "hard"])
def test_an_input_is_known_under_any_name(tmp_path, earlier, make):
    make(tmp_path / "alias", tmp_path / "c")
    inputs, before = [Source.from_path(tmp_path / "c")], contents(tmp_path)
    with pytest.raises(InputError, match="would replace the input 'c'"):
        write_files({tmp_path / "a": b"new", tmp_path / "alias": b"new"}, inputs)
    assert contents(tmp_path) == before


def test_an_input_that_would_not_change_is_no_obstacle(tmp_path, earlier):
    write_files({tmp_path / "a": b"old", tmp_path / "b": b"new"}, [Source.from_path(tmp_path / "a")])
    assert contents(tmp_path) == earlier | {"b": b"new"}
