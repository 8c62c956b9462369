"""What the Service Control Manager starts: `python -m bridge.windows_service LOG run CONFIG`.

The manager gives a process 30 s to answer, and a PC that is starting up is slow. So little is imported before that.
"""

from __future__ import annotations

import sys

assert sys.platform == "win32"

import os
import threading
import time
import traceback
from pathlib import Path

from bridge.log_file import LogFile
from bridge.system.supervision import end_when_hung
from bridge.system.terminals import open_missing_descriptors
from bridge.system.windows_services import report, run_as_service

_TEND_EVERY = 10.0
_HUNG_AFTER = 60.0


def _log_to(path: Path) -> None:
    open_missing_descriptors()
    log = LogFile(path)
    log.open()
    sys.stdout = sys.stderr = open(2, "w", encoding="utf-8", errors="backslashreplace", buffering=1, closefd=False)  # noqa: SIM115

    def tend() -> None:
        while True:
            log.tend()
            time.sleep(_TEND_EVERY)

    threading.Thread(target=tend, name="log file", daemon=True).start()


def _run(log: Path) -> int:
    try:
        _log_to(log)
    except OSError as error:  # the plant's data matter more than the log
        report(f"fa-bridge cannot write {log} ({error.strerror}), and runs without a log")
    try:
        from bridge import cli

        end_when_hung(_HUNG_AFTER)
        try:
            cli.run_command()
        except SystemExit as end:
            return cli.exit_code(end)
    except BaseException:
        traceback.print_exc()
    return 1


if __name__ == "__main__":
    try:
        _log = Path(sys.argv.pop(1))
        run_as_service(lambda: _run(_log), str(_log))
    except (IndexError, OSError):
        sys.exit("only Windows starts this; use `fa-bridge service install CONFIG`, or `fa-bridge run CONFIG`")
    os._exit(0)  # the manager has been told how it ended, and no plugin's thread may keep the ports
