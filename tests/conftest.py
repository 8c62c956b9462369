import asyncio
import contextlib
import functools
import gc
import logging
from textwrap import dedent, indent
from unittest import mock

import pytest
from hypothesis import HealthCheck, settings
from toy import ToyDevice

from bridge import service
from bridge.core import registry
from bridge.sdk import Status
from bridge.sdk.testing import load_bench
from tests import idle_clock
from tests.system.forking import forking_command
from tests.system.processes import WITH_TOY
from tests.tools import ROOT, eventually

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=100, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

ON_THE_IDLE_CLOCK = (
    *("alarms", "core", "history", "lines", "modbus", "mqtt", "opcua", "report", "runs", "sdk", "security"),
    *("web", "drivers/fp21", "drivers/mewtocol", "drivers/modbus"),
)
LONGEST = ("system/test_faults.py", "system/test_packaging.py", "mqtt/test_seeded_run.py")


def pytest_collection_modifyitems(items):
    """A long test that began last would leave the other workers with nothing to do."""
    longest = {ROOT / "tests" / name for name in LONGEST}
    items.sort(key=lambda item: item.path not in longest)


@pytest.fixture(autouse=True)
def a_clock(request):
    """Autouse fixtures start in the order of their names, and this one must outlast all that patch a clock."""
    is_in_those_folders = any(request.path.is_relative_to(ROOT / "tests" / name) for name in ON_THE_IDLE_CLOCK)
    asks_for_it = request.node.get_closest_marker("idle_clock") or "virtual" in request.fixturenames
    is_idle = (is_in_those_folders or asks_for_it) and not request.node.get_closest_marker("real_clock")
    with idle_clock.running() if is_idle else contextlib.nullcontext():
        yield


@pytest.fixture(autouse=True)
def log_levels():
    """A command that runs in this process sets them, and later tests would miss their log lines."""
    levels = {logger: logger.level for logger in map(logging.getLogger, ("", "bridge", "asyncua"))}
    yield
    for logger, level in levels.items():
        logger.setLevel(level)


@pytest.fixture(autouse=True, scope="module")
def short_pauses():
    """Searching all that earlier modules have loaded for garbage would stall a test for longer than its timeouts."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def installed_drivers():
    """Each config that is loaded would search all packages again. Tests install plugins only for other processes."""
    with mock.patch.object(registry, "entry_points", functools.cache(registry.entry_points)):
        yield


@pytest.fixture(scope="session")
def forked():
    with forking_command(WITH_TOY) as command:
        yield command


@pytest.fixture
def fa_bridge(forked):
    """`forked` for a test that has an event loop."""
    return functools.partial(asyncio.to_thread, forked)


@pytest.fixture
async def toy():
    device = ToyDevice()
    async with device.serve() as device.where:
        yield device


@pytest.fixture
def bench(toy, tmp_path):
    """Makes a bench whose devices, given as YAML, share a line to the toy."""

    def make(devices):
        return load_bench(
            f"lines: {{wire: {{tcp: '{toy.where}'}}}}\ndevices:\n{indent(dedent(devices), '  ')}", tmp_path
        )

    return make


@pytest.fixture
async def serve(toy, tmp_path):
    """Starts the servers of a config, in this process, with the line `wire` to the toy. Returns when all was read."""
    async with contextlib.AsyncExitStack() as stack:

        async def start(config, wait=True):
            path = tmp_path / "bridge.yaml"
            path.write_text(f"lines: {{wire: {{tcp: '{toy.where}'}}}}\n{dedent(config)}", encoding="utf-8")
            running = service.Service(service.check(path))
            await stack.enter_async_context(running.running())
            await eventually(lambda: not wait or all(tag.status is not Status.WAITING for tag in running.plant.tags()))
            return running

        yield start
