"""What the installed `fa-bridge` calls."""

from __future__ import annotations

import gc


def main() -> None:
    # Nearly all that is imported stays. Searching it for garbage would take a third of a short command's time.
    gc.disable()
    from bridge import cli

    gc.freeze()
    gc.enable()
    cli.main()
