"""Keeps a result safe from changes to the dicts that it hands out."""

from collections.abc import Callable


def copied_on_read[T: type](*names: str) -> Callable[[T], T]:
    """Make these dict fields of a frozen dataclass give a copy each time they are read.

    A user may then edit what they read, as in ``params = fit.params; params["shape"] = 2``, and the
    result goes on showing what it computes from. Apply it above ``@dataclass``.
    """

    def decorate(cls: T) -> T:
        for name in names:
            setattr(cls, name, _copying_property(name))
        return cls

    return decorate


def _copying_property(name: str) -> property:
    """Return a property that keeps its value in the instance's dict, and copies it on reading."""

    def read(instance: object) -> object:
        value = vars(instance)[name]
        return value.copy() if isinstance(value, dict) else value

    def write(instance: object, value: object) -> None:
        vars(instance)[name] = value

    return property(read, write)
