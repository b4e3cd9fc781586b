"""The `hld-gpu` command."""

import signal
import sys

from . import _native


def main() -> int:
    """Runs the command line and returns its exit status."""
    # The command handles Ctrl-C itself. Python's handler would add a traceback once it has finished.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.main(["hld-gpu", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
