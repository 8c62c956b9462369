"""Where a command's output goes, and what it says when that fails."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.system.processes import COMMAND, WITH_TOY, run
from tests.tools import audit_entries


@pytest.fixture
def config(toy, tmp_path):
    path = tmp_path / "bridge.yaml"
    path.write_text(f"""
        modbus: {{listen: "127.0.0.1:0"}}
        lines: {{wire: {{tcp: "{toy.where}"}}}}
        devices:
          a: {{driver: toy, line: wire, modbus_unit: 1, tags: {{x: W0}}}}
        """)
    return path


@pytest.mark.skipif(sys.platform == "win32", reason="needs links and named pipes")
async def test_a_commands_file_goes_through_a_link_and_replaces_no_pipe(config, tmp_path):
    given, real, link, pipe = (tmp_path / name for name in ("given", "real", "link", "pipe"))
    given.write_text("hi")
    real.write_text("old")
    link.symlink_to(real)
    os.mkfifo(pipe)
    shout = ("call", config, "a", "shout", given, "--force", "-o")
    assert (await run(*shout, link, env=WITH_TOY))[0] == 0
    assert (link.is_symlink(), real.read_text()) == (True, "HI")
    code, _, error = await run(*shout, pipe, env=WITH_TOY)
    assert (code, "is no plain file" in error, pipe.is_fifo()) == (2, True, True)
    assert len(audit_entries(tmp_path)) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
@pytest.mark.parametrize("words", [["check"], ["map", "--format", "json"]], ids=["printed", "as bytes"])
def test_a_full_disk_behind_standard_output_gets_one_line(config, words):
    with Path("/dev/full").open("wb") as full:
        done = subprocess.run([COMMAND, *words, config], stdout=full, stderr=subprocess.PIPE, env=os.environ | WITH_TOY)
    said = b"cannot write the output: No space left on device; it is not complete\n"
    assert (done.returncode, done.stderr) == (1, said)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")
async def test_a_write_with_all_streams_closed_ends_with_0(config, toy):
    config.write_text(config.read_text().replace("x: W0", "x: {address: W0, access: readwrite}"))
    shell = ["sh", "-c", '"$@" <&- >&- 2>&-', "sh", COMMAND]
    assert (await run("write", config, "a.x", "9", command=shell, env=WITH_TOY))[0] == 0
    assert toy[0] == 9


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("redirection", ["2>&-", "2>/dev/full"])
async def test_an_error_that_cannot_be_shown_keeps_its_exit_code(redirection):
    shell = ["sh", "-c", f'"$@" {redirection}', "sh", COMMAND]
    assert await run("check", "nothing.yaml", command=shell) == (2, "", "")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
async def test_ctrl_c_while_it_imports_shows_no_traceback(tmp_path):
    (tmp_path / "typer.py").write_text("import signal; signal.raise_signal(signal.SIGINT)")
    start = "import signal; signal.signal(2, signal.default_int_handler); from bridge.launch import main; main()"
    found = await run("-c", start, command=[sys.executable], env={"PYTHONPATH": str(tmp_path)})
    assert found == (-signal.SIGINT, "", "")
