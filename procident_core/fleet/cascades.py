"""Which loop writes each loop's set point: the one whose OP makes the same moves, to scale."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from procident_core.fleet.outcome import Trace, Traces
from procident_core.fleet.traces import FEWEST_MOVES, edges_of, on_blocks
from procident_core.values.table import Array

_MISS = 0.25  # of the usual move; it allows for two exports that sample at different times
_CANDIDATES = 3


def find_masters(loops: Mapping[str, Traces]) -> dict[str, str]:
    """For each slave, its master. One product of matrices picks the few pairs to compare."""
    ops = {name: one.op for name, one in sorted(loops.items()) if one.op}
    slaves: dict[tuple[float, int], dict[str, Trace]] = defaultdict(dict)
    for name, one in loops.items():
        if one.sp and ops:
            slaves[one.sp.step_s, int(one.sp.start_s / one.sp.step_s) // 64][name] = one.sp
    masters, names = {}, list(ops)
    for sps in slaves.values():
        edges_s = np.unique(np.concatenate([edges_of(sp) for sp in sps.values()]))
        written, followed = (
            np.array([_directions(np.diff(on_blocks(one, edges_s))) for one in traces.values()])
            for traces in (ops, sps)
        )
        for (name, sp), likeness in zip(sps.items(), followed @ written.T, strict=True):
            likely = [names[n] for n in np.argsort(-likeness)[:_CANDIDATES]]
            misses = {other: _miss(ops[other], sp) for other in likely if other != name}
            for other in sorted(misses, key=misses.__getitem__):
                # Two slaves of one master move alike, but their set points more so.
                own = loops[other].sp
                if misses[other] < min(_MISS, _miss(own, sp) if own else np.inf):
                    masters[name] = other
                    break
    return masters


def _directions(moves: Array) -> Array:
    """Signs, so that a few large moves do not outweigh the rest."""
    return np.asarray(np.sign(np.nan_to_num(moves)), np.float32)


def _miss(op: Trace, sp: Trace) -> float:
    """The median of |ΔSP - scale·ΔOP| over that of |ΔSP|, in the blocks where SP moves."""
    edges_s = edges_of(max(op, sp, key=lambda trace: trace.step_s))
    written, followed = (np.diff(on_blocks(trace, edges_s)) for trace in (op, sp))
    moving = np.isfinite(written) & (np.abs(followed) > 1e-6)
    written, followed = written[moving], followed[moving]
    if len(written) < FEWEST_MOVES or not (usual := np.median(np.abs(written))) > 0:
        return np.inf
    return float(np.median(np.abs(followed / np.median(np.abs(followed)) - written / usual)))
