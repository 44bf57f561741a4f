"""Methods that hand their work to a part of a result."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

from .._components.population import Population

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def forward(
    function: Callable[Concatenate[Any, _Arguments], _Result],
) -> Callable[Concatenate[Any, _Arguments], _Result]:
    """A method that calls `function` on the part that it takes first."""
    part = "_population" if function.__module__ == Population.__module__ else "_cohorts"

    def method(self: Any, /, *arguments: _Arguments.args, **named: _Arguments.kwargs) -> _Result:
        return function(getattr(self, part), *arguments, **named)

    first, *others = (signature := inspect.signature(function)).parameters.values()
    first = first.replace(name="self", annotation=first.empty)
    vars(method)["__signature__"] = signature.replace(parameters=[first, *others])
    return wraps(function)(method)
