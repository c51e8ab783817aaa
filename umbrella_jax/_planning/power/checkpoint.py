"""What has been counted so far, and its checkpoint file."""

from __future__ import annotations

import hashlib
import json
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from umbrella_jax._core.arrays import Array
from umbrella_jax._core.checks import warn
from umbrella_jax._engine.decisions import N_LEVELS, Cutoffs, folded
from umbrella_jax._engine.hosts import gather, is_first_process
from umbrella_jax._output import FilePath, Json, atomic_file, check_writable

from .counts import WHOLE_REJECTION, Counts
from .cutoffs import Calibration
from .description import agrees, describe
from .study import Study

FORMAT = "umbrella_jax power checkpoint"
VERSION = 3
_SECONDS_BETWEEN_SAVES = 1.0
_LARGEST_FILE = 2**30


class Checkpoint:
    def __init__(self, study: Study, path: FilePath | None) -> None:
        self.counts = study.no_counts(len(study.designs), len(study.tests))
        self._calibrations: dict[str, list[Calibration]] = {}
        self._path, self._next_save, self._has_failed = path, 0.0, False
        if path is not None:
            self._study = describe(study)
            if stored := _read_everywhere(Path(path)):
                self._restore(stored, study)

    def remember(self, name: str, compute: Callable[[], list[Calibration]]) -> list[Calibration]:
        if name not in self._calibrations:
            self._calibrations[name] = compute()
            self._save_if_due()
        return self._calibrations[name]

    def add(self, designs: list[int], tests: list[int], counts: Counts) -> None:
        cells, is_first = np.ix_(designs, tests), not self.counts.draws.any()
        updated = [total[cells] + more for total, more in zip(self.counts, counts)]

        def store() -> None:
            for total, new in zip(self.counts, updated):
                total[cells] = new

        try:
            store()
        except KeyboardInterrupt:
            store()  # so that Ctrl-C cannot fall between the draws and their counts
            raise
        if is_first:
            self.save()
        self._save_if_due()

    def save(self) -> None:
        if self._path is None or not is_first_process():
            return
        started = time.monotonic()
        calibrations = {
            name: [
                {
                    "method": c.method,
                    **{key: _pack(x) for key, x in c.cutoffs._asdict().items() if x is not None},
                }
                for c in stored
            ]
            for name, stored in self._calibrations.items()
        }
        content: dict[str, Json] = {"study": self._study, "calibrations": calibrations}
        content.update((name, array.tolist()) for name, array in self.counts._asdict().items())
        document = {"format": FORMAT, "version": VERSION, "sha256": _digest(content), "content": content}
        try:
            with atomic_file(self._path) as file:
                file.write(json.dumps(document).encode())
        except OSError as error:
            if not self._has_failed:
                warn(f"{error} The run goes on, but the checkpoint may lack its latest counts.")
            self._has_failed = True
        self._next_save = time.monotonic() + max(_SECONDS_BETWEEN_SAVES, 50 * (time.monotonic() - started))

    def _save_if_due(self) -> None:
        if time.monotonic() >= self._next_save:
            self.save()

    def _restore(self, stored: bytes, study: Study) -> None:
        def refusal(reason: str) -> ValueError:
            return ValueError(
                f"The checkpoint {self._path} {reason}. It is left as it is; name another file, or delete it."
            )

        try:
            document = json.loads(stored)
        except (ValueError, RecursionError):
            raise refusal("is damaged, or is not a checkpoint: it cannot be read as JSON") from None
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise refusal("is not a checkpoint of `power`")
        if document.get("version") not in range(1, VERSION + 1):
            raise refusal(
                f"has format version {document.get('version')!r}, "
                f"and this release reads up to version {VERSION}"
            )
        content = document.get("content")
        if not isinstance(content, dict) or document.get("sha256") != _digest(content):
            raise refusal("is damaged: its checksum does not match")
        if differing := _differences(content["study"], self._study):
            raise refusal(f"belongs to another study: it differs in {', '.join(differing)}")
        if document["version"] == 1:
            content = _from_version_1(content, study)
        if document["version"] <= 2:
            content = _from_version_2(content)
        self.counts = Counts(*(np.array(content[name], dtype=np.int64) for name in Counts._fields))
        self._calibrations = {
            name: [
                Calibration(
                    c["method"], Cutoffs(**{key: _unpack(c[key]) for key in Cutoffs._fields if key in c})
                )
                for c in entries
            ]
            for name, entries in content["calibrations"].items()
        }


def _differences(stored: dict[str, Json], current: dict[str, Json]) -> list[str]:
    """What keeps a run from using the stored counts. It may ask for more draws, but not for fewer."""
    differing = [key for key, value in current.items() if not agrees(stored[key], value)]
    may_extend = {
        "n_simulations": current["n_simulations"] >= stored["n_simulations"],
        "target_error": (current["target_error"] or 1) <= (stored["target_error"] or 1),
    }
    return [key for key in differing if not may_extend.get(key)]


def _from_version_1(content: dict[str, Json], study: Study) -> dict[str, Json]:
    """Every count is kept. The draws that follow come from other random streams, and so do their nulls."""
    counts = study.no_counts(len(study.designs), len(study.tests))
    parts = np.split(np.array(content["totals"]), [N_LEVELS, N_LEVELS + study.most_groups], axis=-1)
    counts.draws[:], (counts.rejections[:], counts.peaks[:], counts.leads[:]) = content["draws"], parts
    if study.alternative == "two-sided" and any(
        getattr(test, "estimates_peak", False) for test in study.tests
    ):
        warn(
            "This checkpoint's counts for two-sided tests with an estimated peak are those of doubling a "
            "one-sided p-value, which has less power than the present test. They are kept, and further draws "
            "get the present test. For its power alone, use a new checkpoint."
        )
    return {**counts._asdict(), "calibrations": {}}


def _from_version_2(content: dict[str, Json]) -> dict[str, Json]:
    """Its draws were independent, in twice as many folds, and those that came from version 1 in none."""
    draws, rejections, corrections, by_fold = (
        np.array(content[name]) for name in ("draws", "rejections", "corrections", "by_fold")
    )
    by_fold = folded(by_fold, 0)
    is_folded = by_fold.sum(axis=-1) == WHOLE_REJECTION * rejections[..., 0] + corrections[..., 0]
    return {**content, "by_fold": by_fold * is_folded[..., None], "unfolded": draws * ~is_folded}


def _read_everywhere(path: Path) -> bytes:
    """The first process's file, for all: the others may not share its disk."""
    stored, failure = b"", None
    try:
        if is_first_process():
            check_writable(path)
            if path.exists():
                with path.open("rb") as file:
                    stored = file.read(_LARGEST_FILE) or b" "
    except OSError as error:
        failure = error
    payload, failed = gather([[np.frombuffer(stored, np.uint8), np.array(failure is not None)]])[0][0]
    if failed:
        raise failure or OSError(f"The first process cannot use the checkpoint {path}.")
    return payload.tobytes()


def _digest(content: Json) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _pack(array: Array) -> dict[str, Json]:
    # As text, since JSON has no infinity.
    return {"shape": array.shape, "values": [repr(float(x)) for x in array.ravel()]}


def _unpack(packed: dict[str, Json]) -> np.ndarray:
    return np.array([float(x) for x in packed["values"]]).reshape(packed["shape"])
