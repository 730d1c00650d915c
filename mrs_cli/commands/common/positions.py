"""Options that name positions along a dimension."""

import re
from typing import Any

import click

from mrs_cli.errors import suggestion
from mrs_cli.spectra import DIMS

POSITIONS_LISTED = 1_000_000
DIMENSION = click.Choice(DIMS, case_sensitive=False)
_RUN = re.compile(r"(\d{1,9})(?:-(\d{1,9})(?:/([1-9]\d{0,8}))?)?")


class Positions(click.ParamType):
    """`3,7,10-12`, or `0-62/2` for every second one. Both ends count."""

    name = "list"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        positions: list[int] = []
        for word in re.split(r"[,\s]+", str(value).strip()):
            found = _RUN.fullmatch(word)
            run = found and range(int(found[1]), int(found[2] or found[1]) + 1, int(found[3] or 1))
            if not run or len(positions) + len(run) > POSITIONS_LISTED:
                self.fail(f"{word!r} is no position or rising run, as in 3,7,10-12", param, ctx)
            positions += run
        return tuple(positions)


class Selection(Positions):
    """`transient=0-31`."""

    name = "DIM=LIST"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        dim, equals, positions = str(value).partition("=")
        dim = dim.strip().lower()
        if not equals or dim not in DIMS:
            self.fail(f"{value!r} is not like transient=0-31{suggestion(dim, DIMS)}", param, ctx)
        return dim, super().convert(positions, param, ctx)
