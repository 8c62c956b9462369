"""The running bridge: a checked config, its plant and its servers."""

from __future__ import annotations

import asyncio
import contextlib
import functools
import logging
from collections.abc import AsyncIterator, Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from bridge.config.loader import load
from bridge.config.problems import ConfigError, KeyPath
from bridge.config.refused_reload import RefusedReload
from bridge.config.schema import Config, WebConfig
from bridge.config.setup import Setup
from bridge.core.alarms.saving import AlarmFile
from bridge.core.device import Device
from bridge.core.plugins.watchdog import naming_strays, watching
from bridge.core.reload import reload
from bridge.core.slices import switching_threads_often
from bridge.modbus.adopting import adopt_devices, adopt_tags
from bridge.modbus.layout import Unit, lay_out, lay_out_again
from bridge.modbus.server import ModbusServer
from bridge.security.identity import Identity, IdentityFile
from bridge.security.users import Logins

if TYPE_CHECKING:
    from bridge.history.running import History
    from bridge.mqtt.publisher import Publisher
    from bridge.opcua.server import OpcuaServer

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Checked:
    setup: Setup
    units: dict[int, Unit]


def check(path: Path) -> Checked:
    """Raises ConfigError with every mistake. It opens no port."""
    setup = load(path)
    units = lay_out(setup)
    if setup.problems:
        raise ConfigError(setup.problems + setup.broken, setup.files)
    return Checked(setup, units)


class Service:
    def __init__(self, checked: Checked) -> None:
        self.setup = checked.setup
        self.plant = checked.setup.plant
        self.files = [self.setup.path, *self.setup.files]
        """Those of the config that was read last, even if it was refused."""
        self.endpoints: dict[str, str] = {}
        self._units = checked.units if self.setup.config.modbus else {}  # a layout is half as large as its tags
        self.opcua: OpcuaServer | None = None
        self.history: History | None = None
        self.mqtt: Publisher | None = None
        self.refused_reload: RefusedReload | None = None
        """Of the latest reload, if that was refused."""
        self.modbus: ModbusServer | None = None
        if config := self.setup.config.modbus:
            self.modbus = ModbusServer(config, self.plant, checked.units, self.setup.path.parent)

    @contextlib.asynccontextmanager
    async def running(self, before_devices: Callable[[], None] = lambda: None) -> AsyncIterator[None]:
        """Raises StartError. Ports open first: a second bridge, started by mistake, stops before it meets a device."""
        config, state_dir = self.setup.config, self.setup.state_dir
        logins = Logins(state_dir)
        identity = functools.cache(lambda: IdentityFile(state_dir).load_or_make(config.host_names()))
        self._log_warnings()
        # A client that is back at once must find its alarms, and its nodes.
        self.plant.alarm_sources.attach(self.plant.devices.values())
        alarm_file = AlarmFile(self.plant.alarms, state_dir)
        alarm_file.restore(self.plant.alarm_sources)
        # asyncua and aiohttp are slow to import, and every command imports this module.
        async with contextlib.AsyncExitStack() as stack:
            stack.callback(logins.close)  # after the servers have stopped
            if config.history:
                from bridge.history.running import History

                self.history = History(self.plant, state_dir, config.history.keep, config.history.max_size)
                if self.plant.alarms.retained:
                    alarm_file.catch_up(await self.history.last_alarm_states())
            if config.mqtt:
                from bridge.mqtt.publisher import Publisher

                self.mqtt = Publisher(config.mqtt, self.plant, self.setup.path.parent, state_dir, self.history)
            if config.opcua:
                from bridge.opcua.server import OpcuaServer

                self.opcua = OpcuaServer(config.opcua, self.plant, state_dir, logins, identity(), self.history)
                await stack.enter_async_context(self.opcua.serving())
                self.endpoints["OPC UA"] = self.opcua.url
            if self.modbus:
                await stack.enter_async_context(self.modbus.serving())
                self.endpoints |= {title: str(where) for title, where in self.modbus.endpoints.items()}
            if config.web:
                self.endpoints["Web page"] = await stack.enter_async_context(self._web(config.web, logins, identity))
            if self.history:  # only now, or each start that a taken port ends would leave a file
                await stack.enter_async_context(self.history.recording())
            if self.mqtt:
                await stack.enter_async_context(self.mqtt.publishing())
            await stack.enter_async_context(alarm_file.keeping())
            stack.callback(self.plant.learnt.listen(self._follow_learning))
            stack.enter_context(naming_strays())
            watchdog = stack.enter_context(watching())
            before_devices()
            await stack.enter_async_context(self.plant.running())
            stack.enter_context(watchdog.following(self.plant.ticks))
            yield

    def _web(
        self, config: WebConfig, logins: Logins, identity: Callable[[], Identity]
    ) -> contextlib.AbstractAsyncContextManager[str]:
        from bridge.web.clients import Servers
        from bridge.web.data import Site
        from bridge.web.server import serve_web

        site = Site(self.plant, lambda: self.setup, self.endpoints, self._clients, lambda: self.refused_reload)
        site.history = self.history
        if self.mqtt:
            site.mqtt = self.mqtt.report
        return serve_web(config, site, Servers(self.plant, self.opcua, self.modbus), logins, identity)

    def _follow_learning(self, device: Device) -> None:
        if self.modbus and device.modbus_unit in self._units:
            unit = lay_out_again(self.setup, self._units[device.modbus_unit])
            self._units = self._units | {unit.number: unit}
            self.modbus.switch(self.modbus.config, self._units)

    def _clients(self) -> dict[str, int]:
        clients = {"opcua": self.opcua.sessions.connected()} if self.opcua else {}
        return clients | ({"modbus": len(self.modbus.connections)} if self.modbus else {})

    def _log_warnings(self) -> None:
        for warning in self.setup.warnings:
            log.warning("%s", warning)

    async def reload(self) -> None:
        """Raises ConfigError, and then nothing has changed."""
        try:
            await self._reload()
        except ConfigError as error:
            self.refused_reload = RefusedReload.because(error.problems)
            raise
        except Exception as error:
            self.refused_reload = RefusedReload.because([f"the reload failed with {error!r}; the log has more"])
            raise
        self.refused_reload = None

    async def _reload(self) -> None:
        try:
            with switching_threads_often():
                checked = await asyncio.to_thread(check, self.setup.path)
        except ConfigError as error:
            self.files = list(dict.fromkeys([*self.files, *error.files]))
            raise
        new = checked.setup
        self.files = [new.path, *new.files]
        for path in _needs_restart(self.setup.config, new.config):
            new.complain(path, "this change needs a restart; docs/config.md lists what a reload takes")
        if new.problems:
            raise ConfigError(new.problems)
        if self.opcua:
            await self.opcua.space.add_types_of(new.plant)

        def switch() -> None:
            new.plant, self.setup = self.plant, new
            if self.history and new.config.history:
                self.history.limit(new.config.history.keep, new.config.history.max_size)
            if self.mqtt and new.config.mqtt:
                self.mqtt.switch(new.config.mqtt)
            if self.modbus and new.config.modbus:
                self._units = adopt_devices(checked.units, new)
                self.modbus.switch(new.config.modbus, self._units)

        started = await reload(self.plant, new.plant, switch, functools.partial(adopt_tags, checked.units))
        self._log_warnings()
        log.info("reloaded %s%s", new.path, f"; started {', '.join(started)}" if started else "")


def _needs_restart(old: Config, new: Config) -> Iterator[KeyPath]:
    yield from ((key,) for key in ("state_dir", "opcua", "web") if getattr(old, key) != getattr(new, key))
    yield from ((key,) for key in ("history", "mqtt") if (getattr(old, key) is None) != (getattr(new, key) is None))
    if old.modbus and new.modbus:
        ways_in = ("listen", "rtu_over_tcp", "rtu")
        yield from (("modbus", key) for key in ways_in if getattr(old.modbus, key) != getattr(new.modbus, key))
    elif old.modbus or new.modbus:
        yield ("modbus",)
