"""The fits of a run. Those of a large grid wait on disk, as each takes about 80 kB of memory."""

import pickle
from collections.abc import Iterable, Sequence
from dataclasses import replace
from tempfile import TemporaryFile
from typing import IO, Any
from weakref import finalize

from mrs_cli.fitting.result import FitResult

_IN_MEMORY = 500


class StoredFits(Sequence[FitResult]):
    def __init__(self, fits: Iterable[FitResult] = ()) -> None:
        self.outlines: list[FitResult] = []  # each fit, or else only its place and its quality
        self._offsets: dict[int, int] = {}
        self._file: IO[bytes] | None = None
        for number, fit in enumerate(fits):
            self.outlines.append(fit if number < _IN_MEMORY else self._stored(number, fit))

    def __len__(self) -> int:
        return len(self.outlines)

    def __getitem__(self, number: Any) -> Any:
        number = range(len(self))[number]
        if self._file is None or number not in self._offsets:
            return self.outlines[number]
        self._file.seek(self._offsets[number])
        return pickle.load(self._file)

    def _stored(self, number: int, fit: FitResult) -> FitResult:
        if self._file is None:
            self._file = TemporaryFile()  # noqa: SIM115 (it lasts as long as this does)
            finalize(self, self._file.close)
        self._offsets[number] = self._file.tell()
        pickle.dump(fit, self._file)
        self._file.flush()  # or a worker that is forked later might write it again
        outline = FitResult(fit.source, fit.acquisition, quality=fit.quality, error=fit.error)
        return replace(outline, index=fit.index, shape=fit.shape, geometry=fit.geometry)
