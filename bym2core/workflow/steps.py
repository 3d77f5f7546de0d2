"""Steps: typed functions whose results are found again by what went into them.

    table = memo.step(read_source, source, settings.table)
    rows = memo.step(prepare, table.output, settings.join)
    rows()  # Reads the table and prepares the rows, unless either has been done for these very arguments.

A step's function sees nothing but its arguments, and its key is made of them: of a setting's value, a file's hash
and an earlier step's key. So nobody writes a key, and a result cannot outlive what it was made from.
"""

import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar, cast

from bym2core.cache import BoundedCache, cached
from bym2core.io.source import Source
from bym2core.messages import InputError, Progress, no_progress

Value = TypeVar("Value")
Next = TypeVar("Next")
Arguments = ParamSpec("Arguments")
Function = TypeVar("Function", bound=Callable[..., Any])

PROGRESS = cast(Progress, object())
"""As an argument, it stands for the callback of whoever runs the step."""

_USUALLY_KEPT = 2  # The present result and the one before, so that undoing a change costs nothing.
_KEPT: dict[Callable[..., Any], int] = {}


def keeping(count: int) -> Callable[[Function], Function]:
    """For a step's function of which more results are in use at once."""

    def noted(function: Function) -> Function:
        _KEPT[function] = count
        return function

    return noted


@dataclass(frozen=True)
class _Done:
    value: Any
    seconds: float | None
    """Its own, without the steps before it. None if it was not computed here."""


class Memo:
    """One user's finished steps: the last few of each function."""

    def __init__(self, parent: "Memo | None" = None) -> None:
        """With a parent, it finds the parent's results too, but its own never push those out."""
        self._parent = parent
        self._results: dict[Callable[..., Any], BoundedCache[_Done]] = {}

    def step(
        self, function: Callable[Arguments, Value], *arguments: Arguments.args, **unused: Arguments.kwargs
    ) -> "Step[Value]":
        """`function` is one of a module's own, and `arguments` are positional and hashable. Nothing runs yet."""
        assert not unused
        return Step(self, function, arguments)

    def _of(self, function: Callable[..., Any]) -> BoundedCache[_Done]:
        return self._results.setdefault(function, BoundedCache(_KEPT.get(function, _USUALLY_KEPT)))

    def _find(self, step: "Step[Any]") -> _Done | None:
        return self._of(step._function).peek(step.key) or self._inherited(step)

    def _inherited(self, step: "Step[Any]") -> _Done | None:
        return self._parent._find(step) if self._parent else None


@dataclass(frozen=True)
class _ByValue:
    step: "Step[Any]"


class Step(Generic[Value]):
    def __init__(self, memo: Memo, function: Callable[..., Value], arguments: tuple[Any, ...]) -> None:
        self._memo, self._function, self._arguments = memo, function, arguments

    @property
    def output(self) -> Value:
        """Stands for the result among a later step's arguments, so that their types are checked."""
        return cast(Value, self)

    @property
    def output_by_value(self) -> Value:
        """The same for a small result, such as a guess. Later steps stand as long as it comes out the same."""
        return cast(Value, _ByValue(self))

    def then(
        self,
        function: Callable[Concatenate[Value, Arguments], Next],
        *arguments: Arguments.args,
        **unused: Arguments.kwargs,
    ) -> "Step[Next]":
        """A step whose first argument is this one's result."""
        return self._memo.step(function, self.output, *arguments, **unused)

    @cached
    def key(self) -> Hashable:
        return self._function, _key_of(self._arguments)

    def __call__(self, progress: Progress = no_progress) -> Value:
        def run() -> _Done:
            values = [_value_of(argument, progress) for argument in self._arguments]
            start, value = time.perf_counter(), self._function(*values)
            return _Done(value, time.perf_counter() - start)

        return (self._memo._inherited(self) or self._memo._of(self._function).get(self.key, run)).value

    def finished(self) -> Value | None:
        """The result, if it is there already."""
        done = self._done()
        return done.value if done else None

    @property
    def seconds(self) -> float | None:
        done = self._done()
        return done.seconds if done else None

    def put(self, value: Value) -> None:
        """Take a result that was made elsewhere, as in a saved study."""
        self._memo._of(self._function).put(self.key, _Done(value, None))

    def recent(self) -> list[Value]:
        """The results that are kept of this step's function, for these arguments or any others."""
        return [done.value for done in self._memo._of(self._function).values()]

    def _done(self) -> _Done | None:
        try:
            return self._memo._find(self)
        except InputError:  # A value in the key cannot be had, so nothing can have been made from it.
            return None


def _key_of(argument: Any) -> Hashable:
    if isinstance(argument, Step):
        return argument.key
    if isinstance(argument, _ByValue):
        return argument.step()
    if isinstance(argument, Source):
        return argument.name, argument.digest
    return tuple(map(_key_of, argument)) if isinstance(argument, tuple) else argument


def _value_of(argument: Any, progress: Progress) -> Any:
    if isinstance(argument, _ByValue):
        return argument.step()
    if isinstance(argument, Step):
        return argument(progress)
    return progress if argument is PROGRESS else argument
