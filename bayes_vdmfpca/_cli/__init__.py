"""The command line. Heavy imports wait until a command needs them."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence

from .._base.errors import DataError
from .arguments import build_parser, option_hint
from .messages import CommandError, say


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which is tidied up after as Ctrl-C is."""


def _terminate(*_: object) -> None:
    raise _Terminated


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    argv = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    is_main = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, _terminate) if is_main else None
    try:
        args = build_parser(argv).parse_args(argv)
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
            if args.command == "study":
                from .study import command

                return command.run(args)
            from . import commands

            getattr(commands, args.command)(args)
            sys.stdout.flush()
            return 0
    except DataError as error:
        say(f"error: {error}{option_hint(str(error))}")
        return 2
    except CommandError as error:
        say(f"error: {error}")
        return error.status
    except BrokenPipeError:
        # The reader has gone, as with `check | head`; Python would complain again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        say(f"error: {error}")
        return 1
    except MemoryError:
        say("error: There is not enough memory. Try fewer subjects, variables or draws.")
        return 1
    except KeyboardInterrupt as stop:
        say("Interrupted.")
        return 143 if isinstance(stop, _Terminated) else 130
    finally:
        if before is not None:
            signal.signal(signal.SIGTERM, before)
