"""The parameters that a function can be seen to use without calling it."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from itertools import islice
from types import CodeType, FunctionType, MethodType, ModuleType

import cvxpy as cp

from dadmm_mpi.problems.cvxpy.live.parameters import parameters_of

_MOST_OBJECTS = 200  # it is searched for each agent, and may refer to the data of all of them


def parameters_near(function: object) -> list[cp.Parameter]:
    """Those in its closure, its defaults and the globals that it names, and in what these hold."""
    found = {id(function): function}
    pending = [function]
    for thing in pending:
        for other in islice(_referred(thing), max(_MOST_OBJECTS - len(found), 0)):
            if id(other) not in found:
                found[id(other)] = other
                pending.append(other)
    return parameters_of(thing for thing in pending if isinstance(thing, cp.Expression))


def _referred(thing: object) -> Iterable[object]:
    if isinstance(thing, FunctionType):
        for cell in thing.__closure__ or ():
            with suppress(ValueError):  # not yet assigned
                yield cell.cell_contents
        yield from (thing.__globals__[name] for name in _names(thing.__code__) if name in thing.__globals__)
        yield from (*(thing.__defaults__ or ()), *(thing.__kwdefaults__ or {}).values())
    elif isinstance(thing, MethodType):
        yield from (thing.__func__, thing.__self__)
    elif isinstance(thing, partial):
        yield from (thing.func, *thing.args, *thing.keywords.values())
    elif isinstance(thing, dict | list | tuple):
        yield from thing.values() if isinstance(thing, Mapping) else thing
    elif not isinstance(thing, cp.Expression | ModuleType | type):
        yield from getattr(thing, "__dict__", {}).values()


def _names(code: CodeType) -> list[str]:
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return [*code.co_names, *(name for constant in inner for name in _names(constant))]
