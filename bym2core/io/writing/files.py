"""The one function that puts a user's files on disk."""

import os
import shutil
import stat
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from bym2core.io.source import Source, as_path
from bym2core.messages import InputError, quoted


def write_files(files: Mapping[Path, bytes], inputs: Iterable[Source] = ()) -> None:
    """Write all the files or none, and never over an input. Folders are made as needed.

    A file that is there already keeps its permissions, and a symbolic link is written through.
    """
    protected = list(inputs)
    regular: dict[Path, Path] = {}
    streams: list[Path] = []
    for path, content in files.items():
        with _writing(path):
            if any(is_input(path, source) for source in protected) and path.read_bytes() == content:
                continue
            require_no_input(path, protected)
            if _is_stream(path):
                streams.append(path)
            else:
                regular[path] = _target(path, regular)
    with ExitStack() as undo, ExitStack() as scratch:
        staged, backups = {}, {}
        for path, target in regular.items():
            with _writing(path):
                _make_folders(target.parent, undo)
                staged[path] = _staged(target, files[path], scratch)
        for path in streams:
            with _writing(path):
                path.write_bytes(files[path])
        for path, target in regular.items():
            with _writing(path):
                backups[path] = _replace(target, staged[path], undo)
        undo.pop_all()
    for backup in filter(None, backups.values()):
        _remove(backup)


def write_file(path: object, content: bytes, inputs: Iterable[Source] = ()) -> None:
    write_files({as_path(path): content}, inputs)


def require_no_input(path: Path, inputs: Iterable[Source]) -> None:
    with _writing(path):
        source = next((source for source in inputs if is_input(path, source)), None)
    if source:
        raise InputError(f"Writing '{path}' would replace the input {quoted(source.name)}. Choose another place.")


def is_input(path: Path, source: Source) -> bool:
    """By identity, whatever links or spellings lead there. A source with no path is known only by its name."""
    if not path.is_file():
        return False
    if source.path is None:
        return source.name.casefold() in (path.name.casefold(), path.resolve().name.casefold())
    return source.path.exists() and path.samefile(source.path)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write '{path}': {error.strerror or error}. Nothing was changed. "
            "Close the file if it is open, or choose another place."
        ) from None


def _is_stream(path: Path) -> bool:
    """A pipe or a device, such as /dev/stdout, which takes bytes but must not be replaced."""
    return path.exists() and not (path.is_file() or path.is_dir())


def _target(path: Path, others: Mapping[Path, Path]) -> Path:
    target = Path(os.path.realpath(path))
    if target.is_symlink():
        raise OSError("it is a loop of links")
    if target.is_dir():
        raise OSError("it is a folder")
    # Replacing a file needs no permission on the file itself, but its owner meant it to stay.
    if target.exists() and not os.access(target, os.W_OK):
        raise OSError("it is read-only")
    if target in others.values():
        raise OSError("it is a link to another of the results")
    return target


def _make_folders(folder: Path, undo: ExitStack) -> None:
    for missing in reversed([each for each in (folder, *folder.parents) if not each.is_dir()]):
        try:
            missing.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"The folder '{missing}' cannot be made ({error.strerror}). Choose another.") from None
        undo.callback(_remove, missing)


def _beside(target: Path, ending: str) -> Path:
    return target.with_name(f".{uuid.uuid4().hex}.{ending}")


def _staged(target: Path, content: bytes, scratch: ExitStack) -> Path:
    """The content in a hidden file beside the target, never more readable than the file that it is to replace."""
    partial, replacing = _beside(target, "partial"), target.exists()
    scratch.callback(_remove, partial)
    with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, 0o600 if replacing else 0o666)) as file:
        if replacing:
            _copy_permissions(target, partial)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    os.utime(partial)
    return partial


def _copy_permissions(old: Path, new: Path) -> None:
    before = old.stat()
    if hasattr(os, "chown"):
        for owner, group in ((-1, before.st_gid), (before.st_uid, -1)):  # Only root may do the second.
            with suppress(PermissionError):
                os.chown(new, owner, group)
    with suppress(PermissionError):  # Some network and removable drives have no permissions to set.
        shutil.copystat(old, new)
        if new.stat().st_gid != before.st_gid:
            new.chmod(stat.S_IMODE(before.st_mode) & ~stat.S_IRWXG)


def _replace(target: Path, partial: Path, undo: ExitStack) -> Path | None:
    """Returns where the old file was set aside. If it cannot be put back, it stays there rather than be lost."""
    if not target.exists():
        undo.callback(_remove, target)
        partial.replace(target)
        return None
    backup = _beside(target, "previous")
    undo.callback(_put_back, backup, target)
    if not _linked(backup, target):
        target.replace(backup)
    partial.replace(target)
    return backup


def _linked(backup: Path, target: Path) -> bool:
    """With a hard link for the backup, the name never lacks a whole file, even if the power fails."""
    if os.name != "nt":  # Windows could not remove the link again while another program has the file open.
        with suppress(OSError):
            backup.hardlink_to(target)
    return backup.exists()


def _put_back(backup: Path, target: Path) -> None:
    with suppress(OSError):
        if target.exists() and backup.samefile(target):
            backup.unlink()
        else:
            backup.replace(target)


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.rmdir() if path.is_dir() else path.unlink()
