"""What the installed `fa-bridge` calls."""

from __future__ import annotations

import gc
import signal
import sys


def main() -> None:
    on_ctrl_c = signal.getsignal(signal.SIGINT)
    if on_ctrl_c is signal.default_int_handler:  # nothing needs tidying up yet, so it may end without a traceback
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    # Nearly all that is imported stays. Searching it for garbage would take a third of a short command's time.
    gc.disable()
    from bridge import cli

    gc.freeze()
    gc.enable()
    signal.signal(signal.SIGINT, on_ctrl_c)
    try:
        cli.main()
    except KeyboardInterrupt:  # before a command has begun
        sys.exit(128 + signal.SIGINT)
