"""A study's input files."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from bym2core.io.source import PathLike, Source, boundary_sources


@dataclass(frozen=True)
class Inputs:
    areas: tuple[Source, ...] = ()
    data: Source | None = None
    graph: Source | None = None
    current: Source | None = None

    @classmethod
    def from_paths(
        cls,
        areas: PathLike | Iterable[PathLike] | None = None,
        data: PathLike | None = None,
        graph: PathLike | None = None,
        current: PathLike | None = None,
    ) -> Inputs:
        single = (None if path is None else Source.from_path(path) for path in (data, graph, current))
        return cls(() if areas is None else boundary_sources(areas), *single)

    def by_role(self) -> list[tuple[str, Source]]:
        single = [(role, source) for role in ("data", "graph", "current") if (source := getattr(self, role))]
        return [*(("areas", source) for source in self.areas), *single]

    def sources(self) -> list[Source]:
        return [source for _, source in self.by_role()]
