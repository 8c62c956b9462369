"""Everything that differs between POSIX and Windows. Call it through this module, so that tests can replace a part."""

import sys

from bridge.system.clock import now, thread_cpu_clock
from bridge.system.control import on_reload, on_stop
from bridge.system.loop import new_loop, run
from bridge.system.sockets import (
    bind_alone,
    cause_of,
    discard_unsent_on_close,
    has_unread,
    ignore_refused_datagrams,
    is_port_taken,
    keep_alive,
    listening_socket,
    own_addresses,
    peer_has_closed,
)
from bridge.system.supervision import notify_supervisor, watchdog_interval
from bridge.system.terminals import (
    NoPseudoTerminals,
    console_kept_flowing,
    discard_stream,
    is_closed_pipe,
    open_pty,
    prepare_streams,
    read_piped_line,
)

if sys.platform == "win32":
    import bridge.system.windows_storage as _storage
else:
    import bridge.system.posix_storage as _storage

close_to_others = _storage.close_to_others
give_to_owner_of = _storage.give_to_owner_of
locked = _storage.locked
make_private_folder = _storage.make_private_folder
open_private = _storage.open_private
open_shared = _storage.open_shared
remove = _storage.remove
replace = _storage.replace
sync_folder = _storage.sync_folder
try_lock = _storage.try_lock

__all__ = [
    "NoPseudoTerminals",
    "bind_alone",
    "cause_of",
    "close_to_others",
    "console_kept_flowing",
    "discard_stream",
    "discard_unsent_on_close",
    "give_to_owner_of",
    "has_unread",
    "ignore_refused_datagrams",
    "is_closed_pipe",
    "is_port_taken",
    "keep_alive",
    "listening_socket",
    "locked",
    "make_private_folder",
    "new_loop",
    "notify_supervisor",
    "now",
    "on_reload",
    "on_stop",
    "open_private",
    "open_pty",
    "open_shared",
    "own_addresses",
    "peer_has_closed",
    "prepare_streams",
    "read_piped_line",
    "remove",
    "replace",
    "run",
    "sync_folder",
    "thread_cpu_clock",
    "try_lock",
    "watchdog_interval",
]
