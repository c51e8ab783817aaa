"""The exchange of small results between the processes of a `jax.distributed` run.

It goes through the coordinator's key-value store and not through device collectives: results have
varying shapes, nothing needs compiling, and the coordinator's address stays the only open port.
"""

from __future__ import annotations

import hashlib
import io
import itertools
import json
import operator
import threading
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import jax
import numpy as np

from umbrella_jax import __version__
from umbrella_jax._output import Json

if TYPE_CHECKING:
    from jax._src.distributed import State

# The names of the threads that run tasks start with this.
WORKER = "umbrella_jax_worker"
# A lost process is noticed by JAX's heartbeat long before this; it only bounds a wait for a stuck one.
_PATIENCE_MS = 3_600_000
_rounds = itertools.count()


class InputsDiffer(ValueError):
    """Every process raises it at the same point, so all can still shut down in order."""


class ProcessLost(ConnectionError):
    pass


def rank_and_count() -> tuple[int, int]:
    if not jax.distributed.is_initialized():
        return 0, 1
    return _state().process_id, _state().num_processes


def is_first_process() -> bool:
    return rank_and_count()[0] == 0


def is_worker() -> bool:
    """Whether this thread runs one task of many, and so works without the other processes."""
    return threading.current_thread().name.startswith(WORKER)


def check_same_inputs(
    describe: Callable[[], Mapping[str, object]], agrees: Callable[[Json, Json], bool] = operator.eq
) -> None:
    """Refuse to merge the work of processes that were asked different questions.

    Args:
        describe: Gives all that determines the result, by the names that a message should use. Arrays and
            bytes are compared by a digest, and other objects by their text. A lone process never calls it.
        agrees: Compares two processes' values of one name, as JSON reads them.
    """
    if rank_and_count()[1] == 1 or is_worker():
        return
    mine = {"the version of umbrella_jax": __version__, "the version of JAX": jax.__version__, **describe()}
    encoded = np.frombuffer(json.dumps(mine, default=_digest_or_text).encode(), np.uint8)
    first, *others = (json.loads(theirs[0][0].tobytes()) for theirs in gather([[encoded]]))
    for rank, other in enumerate(others, start=1):
        shared = first.keys() & other.keys()
        differing = [
            name for name in first | other if name not in shared or not agrees(first[name], other[name])
        ]
        if differing:
            raise InputsDiffer(
                f"The inputs differ: processes 0 and {rank} disagree on {', '.join(differing)}. "
                "Give every process the same files and options."
            )


def _digest_or_text(value: object) -> object:
    if isinstance(value, bytes):
        return hashlib.sha256(value).hexdigest()
    if not isinstance(value, np.ndarray | jax.Array):
        return repr(value)
    array = np.asarray(value)
    content = repr(array.tolist()).encode() if array.dtype.hasobject else array.tobytes()
    return [array.dtype.str, array.shape, content]


def gather(mine: list[list[np.ndarray]]) -> list[list[list[np.ndarray]]]:
    """Every process's lists of arrays, by rank. All processes must call it in the same order."""
    rank, count = rank_and_count()
    if count == 1:
        return [mine]
    client, turn = _state().client, next(_rounds)
    assert client is not None
    try:
        client.key_value_set_bytes(_key(turn, rank), _encode(mine))
        gathered = [client.blocking_key_value_get_bytes(_key(turn, r), _PATIENCE_MS) for r in range(count)]
    except jax.errors.JaxRuntimeError as error:
        raise ProcessLost("Another process of this run was lost.") from error
    # Everyone has written this turn, so everyone has read the last.
    if turn:
        client.key_value_delete(_key(turn - 1, rank))
    return [_decode(payload) for payload in gathered]


def _state() -> State:
    from jax._src import distributed

    return distributed.global_state


def _key(turn: int, rank: int) -> str:
    return f"umbrella_jax/{turn}/{rank}"


def _encode(results: list[list[np.ndarray]]) -> bytes:
    buffer = io.BytesIO()
    for array in [np.array([len(result) for result in results], dtype=int), *itertools.chain(*results)]:
        np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()


def _decode(payload: bytes) -> list[list[np.ndarray]]:
    buffer = io.BytesIO(payload)
    return [[np.load(buffer) for _ in range(length)] for length in np.load(buffer)]
