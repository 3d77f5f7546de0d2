"""A study's input files."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields

from bym2core.io.source import PathLike, Source, boundary_sources


@dataclass(frozen=True)
class Inputs:
    areas: tuple[Source, ...] = ()
    data: Source | None = None
    graph: Source | None = None
    current: Source | None = None
    population: Source | None = None
    lookup: Source | None = None
    standard: Source | None = None

    @classmethod
    def from_paths(cls, areas: PathLike | Iterable[PathLike] | None = None, **others: PathLike | None) -> Inputs:
        single = {role: Source.from_path(path) for role, path in others.items() if path is not None}
        return cls(() if areas is None else boundary_sources(areas), **single)

    def by_role(self) -> list[tuple[str, Source]]:
        single = [(role, source) for role in ROLES[1:] if (source := getattr(self, role))]
        return [*(("areas", source) for source in self.areas), *single]

    def sources(self) -> list[Source]:
        return [source for _, source in self.by_role()]


ROLES = tuple(role.name for role in fields(Inputs))
