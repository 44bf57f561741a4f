"""What the command line tells its user."""

import sys


class CommandError(Exception):
    """A command failed. The status is 1 for a failure, 2 for a bad request, 3 for poor draws."""

    def __init__(self, message: str, status: int = 2) -> None:
        super().__init__(message)
        self.status = status


def say(message: str) -> None:
    """Progress, warnings and errors go to standard error; results go to standard output."""
    print(message, file=sys.stderr, flush=True)
