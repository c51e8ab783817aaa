"""The exchange of small results between the processes of a `jax.distributed` run.

It goes through the coordinator's key-value store and not through device collectives: results have
varying shapes, nothing needs compiling, and the coordinator's address stays the only open port.
"""

from __future__ import annotations

import io
import itertools
from typing import Any

import jax
import numpy as np

# A lost process is noticed by JAX's heartbeat long before this; it only bounds a wait for a stuck one.
_PATIENCE_MS = 3_600_000
_rounds = itertools.count()


def rank_and_count() -> tuple[int, int]:
    if not jax.distributed.is_initialized():
        return 0, 1
    return _state().process_id, _state().num_processes


def is_first_process() -> bool:
    return rank_and_count()[0] == 0


def gather(mine: list[list[np.ndarray]]) -> list[list[list[np.ndarray]]]:
    """Every process's lists of arrays, by rank. All processes must call it in the same order."""
    rank, count = rank_and_count()
    if count == 1:
        return [mine]
    client, turn = _state().client, next(_rounds)
    client.key_value_set_bytes(_key(turn, rank), _encode(mine))
    try:
        gathered = [client.blocking_key_value_get_bytes(_key(turn, r), _PATIENCE_MS) for r in range(count)]
    except jax.errors.JaxRuntimeError as error:
        raise ConnectionError(f"Another process of this run was lost: {error}") from None
    # Everyone has written this turn, so everyone has read the last.
    if turn:
        client.key_value_delete(_key(turn - 1, rank))
    return [_decode(payload) for payload in gathered]


def _state() -> Any:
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
