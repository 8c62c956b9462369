"""The installed command, forked from a process that has imported it. A fresh start takes most of a second."""

import contextlib
import gc
import json
import os
import subprocess
import sys
import tempfile
from importlib import import_module, metadata
from pathlib import Path


@contextlib.contextmanager
def forking_command(env):
    """Yields `command(*arguments)`, which returns the exit code, standard output and standard error."""
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "env": os.environ | env}
    with tempfile.TemporaryDirectory() as name, subprocess.Popen([sys.executable, "-P", __file__], **options) as parent:
        folder = Path(name)

        def command(*arguments, input="", cwd=folder):
            (folder / "0").write_text(input, encoding="utf-8")
            print(json.dumps([name, str(cwd), *map(str, arguments)]), file=parent.stdin, flush=True)
            code = int(parent.stdout.readline())
            out, error = ((folder / stream).read_bytes().decode() for stream in "12")
            assert "Traceback" not in error, error
            return code, out, error

        yield command


def _fork_for_each_line():
    (entry,) = metadata.entry_points(group="console_scripts", name="fa-bridge")
    main = entry.load()
    for slow in ("bridge.cli", "asyncua", "openpyxl"):
        import_module(slow)
    gc.freeze()
    while line := sys.stdin.readline():
        if child := os.fork():
            print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
            continue
        folder, cwd, *arguments = json.loads(line)
        for stream, mode in enumerate(("rb", "wb", "wb")):
            with Path(folder, str(stream)).open(mode) as file:
                os.dup2(file.fileno(), stream)
        os.chdir(cwd)
        sys.argv = ["fa-bridge", *arguments]
        try:
            code = main()
        except SystemExit as end:
            code = end.code
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(code or 0)  # freeing all that was imported would take longer than most commands


if __name__ == "__main__":
    _fork_for_each_line()
