"""Which engine takes a task. This is the only place that knows them all."""

from jqram.arguments import checks
from jqram.engines.circuit.engine import CircuitEngine
from jqram.engines.protocol import Engine, PreparedMethod, Request
from jqram.engines.tree.engine import TreeEngine
from jqram.model.task import Task

# For "auto", the first engine that can take a task gets it.
ENGINES: list[Engine] = [TreeEngine(), CircuitEngine()]


def prepare(task: Task, method: str, request: Request) -> PreparedMethod:
    """The method of some name, from the engine that has it for this task."""
    able = [engine for engine in ENGINES if request.need in engine.methods]
    fitting = [engine for engine in able if isinstance(task.subject, engine.subject)]
    kind = type(task.subject).__name__
    if not fitting:
        kinds = " or ".join(dict.fromkeys(f"jqram.{engine.subject.__name__}" for engine in able))
        raise ValueError(f"for {request.need.value}, qram must be a {kinds}, got {kind}")
    by_name = {"auto": fitting[0]}
    for engine in fitting:
        for name in engine.methods[request.need]:
            by_name.setdefault(name, engine)
    checks.one_of(f"for {request.need.value} of a {kind}, method", method, by_name)
    return by_name[method].prepare(task, method, request)


def method_names() -> list[str]:
    """Those of all methods of all engines."""
    names = (name for engine in ENGINES for own in engine.methods.values() for name in own)
    return list(dict.fromkeys(names))
