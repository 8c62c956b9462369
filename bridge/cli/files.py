"""Where a command sends a file: to `--output`, or to standard output."""

from __future__ import annotations

import contextlib
import errno
import secrets
import signal
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, BinaryIO

import typer

from bridge import system
from bridge.cli.output import Failure, Mistake

_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG

Force = Annotated[bool, typer.Option("--force", help="Replace the --output file if it exists.")]


def check_replaceable(path: Path, force: bool) -> None:
    """A device or a pipe must never give way to a plain file."""
    if path.exists() and not path.is_file():
        raise Mistake(f"{path} is no plain file; give a file's name, or leave out --output")
    if path.exists() and not force:
        raise Mistake(f"{path} exists; choose another name, or add --force")


@contextlib.contextmanager
def whole_or_not_at_all(path: Path, force: bool) -> Iterator[BinaryIO]:
    """It gets its name only when it is complete."""
    try:
        target = path.resolve()  # a link stays a link
        check_replaceable(path, force)
        draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
        draft.touch(exist_ok=False)
    except (OSError, RuntimeError) as error:
        raise Mistake(f"cannot write {path}: {getattr(error, 'strerror', error)}") from None
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with draft.open("wb") as file:
            yield file
        system.replace(draft, target)
    except OSError as error:
        raise Failure(f"cannot write {path}: {error.strerror}") from None
    finally:
        signal.signal(signal.SIGTERM, before)
        system.remove(draft)


@contextlib.contextmanager
def standard_output() -> Iterator[BinaryIO]:
    try:
        yield sys.stdout.buffer
    except OSError as error:
        if system.is_closed_pipe(error):
            raise
        raise _output_lost(error) from None


@contextlib.contextmanager
def watching_standard_output() -> Iterator[None]:
    """Around any command. A reader that has left ends it quietly, and a full disk with one line."""
    try:
        try:
            yield
        finally:
            sys.stdout.flush()
    except OSError as error:
        if system.is_closed_pipe(error):
            system.discard_stream(sys.stdout)
            sys.exit(1)
        if error.errno in _NO_ROOM and error.filename is None:
            raise _output_lost(error) from None
        raise


def _output_lost(error: OSError) -> Failure:
    system.discard_stream(sys.stdout)
    return Failure(f"cannot write the output: {error.strerror}; it is not complete")
