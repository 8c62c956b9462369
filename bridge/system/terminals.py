"""The standard streams, the console, and pseudo-terminals."""

from __future__ import annotations

import contextlib
import errno
import io
import os
import sys
from collections.abc import Iterator
from typing import TextIO

_QUICK_EDIT, _EXTENDED_FLAGS = 0x40, 0x80


def _wants_utf8() -> bool:
    """Python gives pipes and files on Windows the PC's ANSI code page, which holds one language.

    A console there is Unicode already. Elsewhere the locale is the user's choice, and so is PYTHONIOENCODING anywhere.
    """
    return sys.platform == "win32" and not os.environ.get("PYTHONIOENCODING")


def open_missing_descriptors() -> None:
    """Or a socket would take the place of a standard stream. uvloop aborts the process when it closes such a one."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)


def discard_stream(stream: TextIO) -> None:
    """After a write has failed. Or Python would try again at its exit, and change the exit code."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def prepare_streams() -> None:
    """No name can make printing fail, and no stream is missing."""
    open_missing_descriptors()
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:  # it was closed, or this is pythonw.exe
            setattr(sys, name, open(os.devnull, mode, encoding="utf-8"))  # noqa: SIM115, PTH123
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            encoding = "utf-8" if _wants_utf8() else None
            stream.reconfigure(encoding=encoding, errors="backslashreplace", line_buffering=True)


def read_piped_line(limit: int) -> str:
    """The first line of standard input, without its end. Raises UnicodeError."""
    if _wants_utf8() and isinstance(sys.stdin, io.TextIOWrapper):
        sys.stdin.reconfigure(encoding="utf-8-sig")  # PowerShell may send a byte-order mark first
    line = sys.stdin.readline(limit).rstrip("\r\n")
    line.encode()  # in some locales Python lets bytes that it cannot decode through
    return line


def is_closed_pipe(error: OSError) -> bool:
    """Whether the reader of the output has left, as `more` does. Windows calls that an invalid argument."""
    if sys.platform == "win32" and error.errno == errno.EINVAL:
        import msvcrt

        import pywintypes
        import win32file

        try:
            win32file.WriteFile(msvcrt.get_osfhandle(sys.stdout.fileno()), b"")
        except pywintypes.error:
            return True
    return isinstance(error, BrokenPipeError)


@contextlib.contextmanager
def console_kept_flowing() -> Iterator[None]:
    """A click into a Windows console selects text, and holds the process at its next line until a key is pressed."""
    with contextlib.ExitStack() as stack:
        if sys.platform == "win32":
            import pywintypes
            import win32console

            stack.enter_context(contextlib.suppress(pywintypes.error))  # the console may be gone by the end
            with contextlib.suppress(pywintypes.error):  # or there is none
                if console := win32console.GetStdHandle(win32console.STD_INPUT_HANDLE):
                    mode = console.GetConsoleMode() | _EXTENDED_FLAGS
                    console.SetConsoleMode(mode & ~_QUICK_EDIT)
                    stack.callback(console.SetConsoleMode, mode)
        yield


class NoPseudoTerminals(OSError):
    pass


def open_pty() -> tuple[int, int, str]:
    """Return the two ends of a raw pseudo-terminal and the device path of the second."""
    if sys.platform == "win32":
        raise NoPseudoTerminals("Windows has no pseudo-terminals")
    try:
        import tty

        near, far = os.openpty()
    except (ImportError, AttributeError, OSError):  # a container may lack /dev/ptmx
        raise NoPseudoTerminals("this system gives no pseudo-terminals") from None
    tty.setraw(far)
    os.set_blocking(near, False)
    return near, far, os.ttyname(far)
