"""The one cache of tables. Building them takes most of the time of a short call.

An entry is found by the content of what it was built from. It also has an *owner*, which is the
object whose life bounds its use: the tables of a circuit go when the circuit does. No entry may
refer to its own owner, or neither could ever be freed.
"""

import threading
from collections.abc import Callable, Hashable
from typing import TypeVar, cast
from weakref import WeakKeyDictionary

Tables = TypeVar("Tables")

_entries: WeakKeyDictionary[object, dict[Hashable, object]] = WeakKeyDictionary()
_lock = threading.Lock()


def kept(owner: object | None, content: Hashable, build: Callable[[], Tables], room: int) -> Tables:
    """What `build` gives, or gave before for the same content.

    An owner keeps the `room` entries that were used last. With no owner, nothing is kept.
    """
    if owner is None:
        return build()
    with _lock:
        own = _entries.setdefault(owner, {})
        if content in own:
            own[content] = own.pop(content)  # it is now the latest
            return cast(Tables, own[content])
    tables = build()
    with _lock:
        own[content] = tables
        while len(own) > room:
            del own[next(iter(own))]
    return tables
