"""One step shared among threads, through a board of atomic counters.

A step takes about as long as waking a thread, so helpers spin for a moment between steps. The
leader works too, and takes every chunk that nobody has claimed: a helper that is asleep, late or
lost in a fork costs time and nothing else.
"""

from typing import Any

import numba
import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic

from ev_gym._engine.batch import World, refusal, step_range
from ev_gym._util.arrays import Bools, Floats, Floats32, Ints
from ev_gym._util.jit import compiled, kernel, stage

# The board's rows. Each is a cache line, and only its first number is used.
JOB, RETIRED, FINISHED, BEGUN, ACTIONS, OBS, FLOWS, DONE, FIRST_CHUNK = range(9)
LINE = 16
SPINS = 1_000_000  # a few tenths of a millisecond


def _cell(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = signature.args[0]
    board = context.make_array(kind)(context, builder, args[0])
    index = [args[1], context.get_constant(types.intp, 0)]
    return cgutils.get_item_pointer(context, builder, kind, board, index)


def _load(_: Any, board: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(_cell(context, builder, signature, args), "acquire", 8)

    return types.int64(board, types.intp), emit


def _update(operation: str) -> Any:
    """An atomic update of a row, which returns the row's old value."""

    def typed(_: Any, board: Any, row: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            cell = _cell(context, builder, signature, args)
            return builder.atomic_rmw(operation, cell, args[2], "acq_rel")

        return types.int64(board, types.intp, types.int64), emit

    return intrinsic(typed)


def _pointer(_: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], cgutils.voidptr_t)

    return types.voidptr(types.int64), emit


load, pointer = intrinsic(_load), intrinsic(_pointer)
add, raise_to = _update("add"), _update("max")


@compiled(_nrt=True)  # `carray` needs it
def _work(world: World, board: Ints, job: int, first: int, sizes: tuple[int, int, int]) -> None:
    """Claim and step chunks, from `first` on, so that a thread meets the same stations again."""
    n, chunks = len(world[6]), len(board) - FIRST_CHUNK
    begun = finished = 0
    for k in range(first, first + chunks):
        chunk = k % chunks
        row = FIRST_CHUNK + chunk
        if load(board, row) >= job or raise_to(board, row, job) >= job:
            continue
        # The leader waits for a claimed chunk, so its arrays are alive.
        actions = numba.carray(pointer(board[ACTIONS, 0]), (n, sizes[0]), np.float32)
        obs = numba.carray(pointer(board[OBS, 0]), (n, sizes[1]), np.float32)
        flows = numba.carray(pointer(board[FLOWS, 0]), (sizes[2], n), np.float64)
        done = numba.carray(pointer(board[DONE, 0]), (n,), np.bool_)
        start, stop = chunk * n // chunks, (chunk + 1) * n // chunks
        begun += step_range(world, start, stop, actions, obs, flows, done)
        finished += 1
    add(board, BEGUN, begun)
    add(board, FINISHED, finished)


@stage
def _address(array: Any) -> Any:
    return array.ctypes.data


@kernel
def lead(
    world: World, board: Ints, actions: Floats32, obs: Floats32, flows: Floats, done: Bools
) -> int:
    """`batch.step`, with whatever help there is."""
    refused = refusal(world, actions)
    if refused:
        return refused
    board[ACTIONS, 0], board[OBS, 0] = _address(actions), _address(obs)
    board[FLOWS, 0], board[DONE, 0] = _address(flows), _address(done)
    begun: int = load(board, BEGUN)
    job = add(board, JOB, 1) + 1
    _work(world, board, job, 0, (actions.shape[1], obs.shape[1], len(flows)))
    while load(board, FINISHED) < job * (len(board) - FIRST_CHUNK):
        pass
    return int(load(board, BEGUN) - begun)


@kernel
def assist(world: World, board: Ints, first: int, sizes: tuple[int, int, int]) -> None:
    """Help with each step that is posted, until none has come for a while."""
    seen = idle = 0
    while idle < SPINS and not load(board, RETIRED):
        job = load(board, JOB)
        idle += 1
        if job != seen:
            _work(world, board, job, first, sizes)
            seen, idle = job, 0
