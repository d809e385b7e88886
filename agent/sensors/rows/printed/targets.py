"""What a radar's sketch prints when a target is missing: a shorter line, or just "No target"."""

import re
from functools import lru_cache

from maoi.agent.sensors.rows.names import meaning_of
from maoi.agent.sensors.rows.printed.turns import MAX_KINDS, Row

_NOBODY = re.compile(
    r"(?>(?:\[[^\]]{1,40}\])*)\W*(?:no (?:(?:valid|human) )?(?:targets?|presence|person|people|one)|nobody)"
    r"(?: (?:detected|found|present|in range))?\W*",
    re.IGNORECASE,
)
_KIND = re.compile(r"(?:(moving)|stationary|static|still) target(?: distance)?", re.IGNORECASE)
_REPORT = ("moving_distance", "moving_energy", "still_distance", "still_energy", "presence")


def says_nobody(text: str) -> bool:
    return bool(_NOBODY.fullmatch(text))


@lru_cache(maxsize=MAX_KINDS)
def _has_position(header: tuple[str, ...]) -> bool:
    return {"x", "y"} <= {meaning_of(name).role for name in header}


class Targets:
    """An LD2410's sketch prints "Stationary target: 80cm energy:50" and "Moving target: ...", each only if
    there is one, on one line or on two. They become one row, with zeros for a target that is not there.
    """

    def __init__(self) -> None:
        self._nobody: Row | None = None  # the row of an empty room, once the columns are known
        self._shares_lines = False
        self._held: Row | None = None  # a still target, which a moving one may yet join

    def learn_from(self, other: "Targets") -> None:
        self._nobody, self._shares_lines = other._nobody, other._shares_lines

    def note(self, row: Row) -> None:
        if _has_position(row.header):
            self._nobody = row._replace(cells=[""] * len(row.cells))

    def nobody(self, stamp: str) -> Row | None:
        """None unless the lines so far were a radar's."""
        return self._nobody and self._nobody._replace(cells=list(self._nobody.cells), stamp=stamp)

    def reports(self, row: Row) -> list[Row] | None:
        """Those that the line completes. None for a line of another kind."""
        kinds = [_KIND.fullmatch(name) for name in row.header[::2]]
        if not all(kinds) or [name.lower() for name in row.header[1::2]] != ["energy"] * len(kinds):
            return None
        starts = [0 if kind and kind[1] else 2 for kind in kinds]
        self._nobody = Row(_REPORT, ["0"] * len(_REPORT), (row.units[0], "", row.units[0], "", ""))
        self._shares_lines |= len(starts) > 1
        joins = starts == [0] and self._held is not None
        cells = list(self._held.cells if joins and self._held else self._nobody.cells)
        for count, start in enumerate(starts):
            cells[start : start + 2] = row.cells[2 * count : 2 * count + 2]
        report, before = self._nobody._replace(cells=[*cells[:-1], "1"], stamp=row.stamp), self.close()
        if starts == [2] and not self._shares_lines:
            self._held = report
            return before
        return [report] if joins else [*before, report]

    def close(self) -> list[Row]:
        held, self._held = self._held, None
        return [held] if held else []
