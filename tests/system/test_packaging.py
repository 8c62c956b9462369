import re
import sys
import zipfile
from importlib import metadata

from packaging.requirements import Requirement

from tests.system.processes import run, started
from tests.tools import ROOT, Master, demo_offset, need_tool

PYTHON = [sys.executable]


def needed_by(distribution, extras=()):
    """Each library that pip would install with it. Ours have the pinned versions."""
    for wanted in map(Requirement, distribution.requires or ()):
        if not wanted.marker or any(wanted.marker.evaluate({"extra": extra}) for extra in ("", *extras)):
            library = metadata.distribution(wanted.name)
            assert library.version in wanted.specifier
            yield library
            yield from needed_by(library, wanted.extras)


def lend(libraries, folder):
    """Links stand in for a download, which would take longer than any other test and need the package index."""
    for library in {library.name: library for library in libraries}.values():
        for file in library.files:
            if file.parts[0] != ".." and file.locate().exists():
                (folder / file).parent.mkdir(parents=True, exist_ok=True)
                (folder / file).symlink_to(file.locate())


async def test_the_wheel_runs_the_demo_in_a_new_environment(tmp_path):
    """The environment gets only what the wheel asks for."""
    code, _, error = await run("-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT, command=PYTHON)
    assert code == 0, error
    (wheel,) = tmp_path.glob("*.whl")
    assert {"bridge/py.typed", "bridge/web/static/app.js"} <= set(zipfile.ZipFile(wheel).namelist())
    await run("-m", "venv", "--without-pip", tmp_path / "env", command=PYTHON)
    pip = ("-m", "pip", "--python", tmp_path / "env/bin/python", "install", "--no-compile", "--no-index", "--no-deps")
    code, _, error = await run(*pip, wheel, command=PYTHON)
    assert code == 0, error
    (described,) = tmp_path.glob("env/lib/*/site-packages/fa_bridge-*.dist-info")
    lend(needed_by(metadata.Distribution.at(described)), described.parent)

    installed = {"command": [tmp_path / "env/bin/fa-bridge"], "cwd": tmp_path}
    async with started("demo", "--port-offset", demo_offset(), **installed) as demo:
        async with Master(await demo.endpoint("Modbus TCP")) as master, await demo.opcua() as client:
            for unit in (1, 2, 3, 4):
                await master.until("04 FDE8 0001", "04 02 0001", unit)
            assert (await client.get_node("ns=2;s=oven").read_type_definition()).Identifier == "Fp21Type"
    assert (await run("new-driver", "acme", **installed))[0] == 0
    assert (tmp_path / "acme/fa_bridge_acme/driver.py").exists()


async def test_systemd_takes_the_unit_and_finds_it_hardened(tmp_path):
    analyze, unit = [need_tool("systemd-analyze")], tmp_path / "fa-bridge.service"
    text = (ROOT / "config/fa-bridge.service").read_text()
    unit.write_text(re.sub(r"(?m)^(Exec\w+=)\S+", rf"\g<1>{sys.executable}", text))
    code, _, error = await run("verify", unit, command=analyze)
    assert code == 0 and unit.name not in error, error
    assert (await run("security", "--offline=true", "--threshold=25", unit, command=analyze))[0] == 0
