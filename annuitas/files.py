"""The one way to read a user's file, and to write a file whole or not at all."""

from __future__ import annotations

import importlib.util
import os
import re
import shutil
import stat
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from io import FileIO
from pathlib import Path

from .errors import InputError, invisible_in, shorten

# A pipe has no size, and may have no end or no writer.
_MAX_PIPE_BYTES, _SECONDS_FOR_A_WRITER = 200_000_000, 3


@dataclass
class Access:
    """What a study or claims file in ``folder`` may read, and what it has read elsewhere.

    ``outside`` lists real paths, with links resolved. With ``confine`` they are refused instead.
    """

    folder: Path
    confine: bool = False
    outside: list[str] = field(default_factory=list)

    @contextmanager
    def applied(self) -> Iterator[Access]:
        """Put ``read_bytes`` under this access, for as long as the context lasts."""
        token = _access.set(self)
        try:
            with self.redacting():
                yield self
        finally:
            _access.reset(token)

    @contextmanager
    def redacting(self) -> Iterator[None]:
        """Keep the text of outside files out of any ``InputError`` raised in the context."""
        try:
            yield
        except InputError as error:
            if (message := self._without_quotations(str(error))) == str(error):
                raise
            raise InputError(f"{message} (text from outside the folder is not shown)") from None

    def _without_quotations(self, message: str) -> str:
        """The message, less any quotation of an outside file.

        Someone else's study may name a private file, and an error may be sent back to them.
        """
        for path in map(Path, self.outside):
            with suppress(OSError), path.open("rb") as file:
                text = file.read(_MAX_PIPE_BYTES).replace(b"\0", b"").lower()
                is_packed = text.startswith((b"pk", b"par1", b"\xd0\xcf")) and path.name in message
                for quoted in re.findall(r"(?<!\w)'(.+?)'(?!\w)", message):
                    if is_packed or _draws_on(text, quoted):
                        message = message.replace(f"'{quoted}'", "'...'")
        return message

    def admit(self, path: Path) -> Path:
        """The real path, noted or refused if it is outside the folder.

        It is refused before it is opened, so as not to tell whether it exists.
        """
        real = Path(os.path.realpath(path))
        if real.is_relative_to(os.path.realpath(self.folder)) or _is_soa_table(real):
            return real
        if self.confine:
            raise InputError(
                f"cannot read {shorten(path, 200)}: reading is confined to the folder "
                f"{shorten(self.folder.absolute(), 200)}"
            )
        if str(real) not in self.outside and real.is_file():
            self.outside.append(str(real))
        return real


def _draws_on(text: bytes, quoted: str) -> bool:
    """Whether a quotation comes from the text: word by word, as it may have been tidied."""
    words = re.findall(rb"[a-z0-9]+", quoted.lower().encode(errors="replace"))
    found = [word for word in words if word in text]
    return found == words or any(len(word) > 2 for word in found)


def outside_note(paths: Iterable[str]) -> str:
    """A sentence that lists the files read from outside a folder; empty if there are none."""
    listed = ", ".join(shorten(path, 300) for path in paths)
    return listed and f"Read from outside the file's folder (--confine refuses this): {listed}"


_access: ContextVar[Access | None] = ContextVar("access", default=None)


_read: ContextVar[list[Path] | None] = ContextVar("read", default=None)


@contextmanager
def files_read() -> Iterator[list[Path]]:
    """A list that gains each file that is read in the context, so that none is overwritten."""
    paths: list[Path] = []
    token = _read.set(paths)
    try:
        yield paths
    finally:
        _read.reset(token)


def _is_soa_table(real: Path) -> bool:
    package = importlib.util.find_spec("pymort")
    folders = (package and package.submodule_search_locations) or ()
    return any(real.parent == Path(folder, "table_xml").resolve() for folder in folders)


def _open_at_once(path: str, flags: int) -> int:
    """Open without blocking, as a pipe would wait for a writer, perhaps for ever."""
    return os.open(path, flags | getattr(os, "O_NONBLOCK", 0))


def _read_pipe(pipe: FileIO, most: int) -> bytes:
    deadline = time.monotonic() + _SECONDS_FOR_A_WRITER
    # A read gives b"" while there is no writer, and None while the writer is silent.
    while (start := pipe.read(1)) == b"":
        if time.monotonic() > deadline:
            raise OSError(0, "it is a pipe that nothing writes to")
        time.sleep(0.02)
    os.set_blocking(pipe.fileno(), True)
    content = bytearray(start or b"")
    while len(content) <= most and (chunk := pipe.read(1 << 20)):
        content += chunk
    return bytes(content)


def _is_piped(path: Path, mode: int) -> bool:
    return stat.S_ISFIFO(mode) or (os.isatty(0) and os.path.samestat(path.stat(), os.fstat(0)))


def read_bytes(path: Path, limit: int) -> bytes:
    """Read a regular file of at most ``limit`` bytes; or a pipe, if no other file named it."""
    access = _access.get()
    if (paths := _read.get()) is not None:
        paths.append(path)
    try:
        real = access.admit(path) if access else path
        mode = real.stat().st_mode
        if not stat.S_ISREG(mode) and (access or not _is_piped(real, mode)):
            raise OSError(0, "it is a folder" if stat.S_ISDIR(mode) else "it is not a regular file")
        with FileIO(real, opener=_open_at_once) as file:
            if stat.S_ISREG(mode):
                size = os.fstat(file.fileno()).st_size
                with open(file.fileno(), "rb", closefd=False) as buffered:
                    content = b"" if size > limit else buffered.read(size)
            else:
                size, limit = 0, min(limit, _MAX_PIPE_BYTES)
                content = _read_pipe(file, limit)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or "it is not a usable path"
        if isinstance(error, FileNotFoundError) and (hidden := invisible_in(str(path))):
            reason += f"; the name has {hidden}"
        raise InputError(f"cannot read {shorten(path, 200)}: {reason}") from None
    if max(size, len(content)) > limit:
        raise InputError(f"{shorten(path.name)} is larger than {limit // 10**6:,} MB")
    return content


def check_destination(path: Path) -> None:
    """Refuse a path that plainly cannot be written, before the work is done."""
    try:
        if path.is_dir() or not path.absolute().parent.is_dir():
            problem = "it is a folder" if path.is_dir() else "its folder does not exist"
            raise InputError(f"cannot write {shorten(path, 200)}: {problem}")
    except OSError as error:
        raise InputError(f"cannot write {shorten(path, 200)}: {error.strerror}") from None


def write_files(contents: Mapping[Path, bytes]) -> None:
    """Write all the files or none: every draft is complete before any file is replaced."""
    drafts: dict[Path, Path] = {}
    for path in contents:
        check_destination(path)
    try:
        for path, content in contents.items():
            if path.exists() and not path.is_file():
                path.write_bytes(content)
                continue
            target = path.resolve()
            draft = drafts[target] = target.with_name(f".annuitas-{os.getpid()}-{len(drafts)}.tmp")
            draft.write_bytes(content)
            if target.exists():
                shutil.copymode(target, draft)
        for target, draft in drafts.items():
            draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {shorten(path, 200)}: {error.strerror}") from None
    finally:
        for draft in (draft for draft in drafts.values() if draft.exists()):
            draft.unlink()


def write_text(path: Path, text: str) -> None:
    write_files({path: text.encode()})
