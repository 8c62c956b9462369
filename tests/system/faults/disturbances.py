"""What is done to the lines, the devices and the bridge's process."""

import asyncio
import contextlib
import random
import signal
import time

import psutil

from tests.system.faults.clock import Span
from tests.system.faults.past import CLOCK_OFFSETS
from tests.system.faults.plant import STATIONS, TIMEOUT
from tests.tools import eventually

LONG = 6.5
"""Seconds. Longer than the fast tags' age limits, and than a write may wait."""
HELD = 1.4
"""Longer than a master's patience and the grace for its leaving, and shorter than the mill's timeout."""

# Python has no way to move the system's clock for one process, so this moves the one that the bridge reads.
# It follows the monotonic clock, so that the judges need not know when the machine's own is set.
WITH_JUMPING_CLOCK = f"""
import itertools, signal, time
from bridge.launch import main
epoch, jumps, offset = time.time() - time.monotonic(), itertools.cycle({CLOCK_OFFSETS}), 0
def jump(*_):
    global offset
    offset = next(jumps)
signal.signal(signal.SIGUSR1, jump)
time.time = lambda: epoch + time.monotonic() + offset
main()
"""

_DATAGRAM_FAULTS = {
    "dropped datagram": lambda frame: [],
    "doubled datagram": lambda frame: [frame] * 2,
    "cut datagram": lambda frame: [frame[:-9]],
}


def _reply_faults(noise):
    def corrupt(reply):
        at = noise.randrange(len(reply))
        return [reply[:at] + bytes([reply[at] ^ 1 << noise.randrange(8)]) + reply[at + 1 :]]

    def split(reply):
        at = noise.randrange(len(reply))
        return [reply[:at], noise.uniform(0, 0.05), reply[at:]]

    return {
        "dropped reply": lambda reply: [],
        "late reply": lambda reply: [TIMEOUT * noise.uniform(0.8, 3), reply],
        "doubled reply": lambda reply: [reply, noise.choice([0.0, 0.002, 0.03]), reply],
        "split reply": split,
        "corrupted reply": corrupt,
    }


class Disturbances:
    def __init__(self, seed, plant, pid, impatient, read_all, clock, findings):
        self._chance, self._noise = random.Random(seed), random.Random(seed)
        self._plant, self._process, self._impatient, self._read_all = plant, psutil.Process(pid), impatient, read_all
        self._clock, self._findings = clock, findings
        self._events = {
            "frozen connection": self._freeze,
            "reset connection": lambda: plant.unplug("converter", self._chance.uniform(0.1, 1.5)),
            "serial device gone": lambda: plant.unplug("rs422", self._chance.uniform(0.1, 1.5)),
            "device restart": self._restart_devices,
            "clock jump": self._jump,
            "long silence": self._silence,
            "held line": self._hold_line,
            "short stall": lambda: self._stall(self._chance.uniform(1.0, 1.5)),
            "long stall": lambda: self._stall(LONG),
        }

    async def go_on_until(self, end):
        """Rounds of all events, with noise on the lines meanwhile. The first round is finished whatever the time."""
        is_first = True
        while is_first or self._clock.now() < end:
            for event in self._chance.sample(list(self._events), len(self._events)):
                self._change_noise()
                await asyncio.sleep(self._chance.uniform(1, 2))
                if not is_first and self._clock.now() >= end:
                    break
                self._findings.faults[event] += 1
                await self._events[event]()
            is_first = False
        for wire in self._plant.noisy_wires.values():
            wire.fault = self._plant.ring_fault = None

    def _change_noise(self):
        replies = list(_reply_faults(self._noise).items())
        for wire, fault in zip(self._plant.noisy_wires.values(), self._chance.sample(replies, 2), strict=True):
            wire.fault = self._sometimes(*fault)
        self._plant.ring_fault = self._sometimes(*self._chance.choice(list(_DATAGRAM_FAULTS.items())))

    def _sometimes(self, kind, fault):
        def apply(data):
            if self._noise.random() > 0.2:
                return [data]
            self._findings.faults[kind] += 1
            return fault(data)

        return apply

    async def _freeze(self):
        self._plant.noisy_wires["converter"].epoch += 1

    async def _jump(self):
        self._process.send_signal(signal.SIGUSR1)

    async def _restart_devices(self):
        for plc in self._plant.noisy_plcs.plcs:
            plc.restart()
        for unit in self._plant.ovens.units.values():
            unit.drop_link(time.monotonic())

    async def _silence(self):
        wire = self._chance.choice(list(self._plant.noisy_wires.values()))
        wire.silent, self._plant.ring_fault = True, lambda frame: []
        await asyncio.sleep(LONG)
        wire.silent = False

    async def _hold_line(self):
        await asyncio.wait_for(self._plant.full_wire.hold_a_reply(STATIONS["mill"], HELD), 90)
        await self._impatient.ask_and_give_up()

    @contextlib.asynccontextmanager
    async def _stopped(self):
        self._process.suspend()
        stall = None
        try:
            await eventually(lambda: self._process.status() == psutil.STATUS_STOPPED, 60)
            self._clock.stalls.append(stall := Span(self._clock.now()))
            yield
        finally:
            if stall:
                stall.ended = self._clock.now()
            self._process.resume()

    async def _stall(self, seconds):
        """Writes come early, so that they grow old. Reads come late, when the values have."""
        async with asyncio.TaskGroup() as waiting, self._stopped():
            waiting.create_task(self._impatient.write_over_opcua())
            await asyncio.gather(self._impatient.ask_and_give_up(), asyncio.sleep(seconds - 0.1))
            waiting.create_task(self._read_all())
            await asyncio.sleep(0.1)
