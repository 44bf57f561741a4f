"""What the command line tells its user."""

import sys


class CommandError(Exception):
    """A command cannot go on. The status is 2 for a bad request, and 1 for a later failure."""

    def __init__(self, message: str, status: int = 2) -> None:
        super().__init__(message)
        self.status = status


def say(message: str) -> None:
    """Progress, warnings and errors go to standard error; results go to standard output."""
    print(message, file=sys.stderr, flush=True)
