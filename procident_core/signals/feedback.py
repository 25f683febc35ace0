"""Whether a controller was moving OP, judged from the rows alone."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from procident_core.dynamics.response import filtered
from procident_core.values.table import Array, Mask, runs

_LAGS = 10
_RECENT = 4
_LONG_REST = 30  # rows
_MOST_ROWS = 6000
_MOST_SWITCHES = 100


def has_feedback(op: Array, pv: Array, sp: Array | None = None) -> bool:
    """Whether PV's latest values predict OP's moves, beyond what the older past does.

    The older past is allowed for because a planned test is predictable too. The check is repeated
    at slower rates, for a PV whose fast part was compressed or filtered away.
    """
    if is_on_off(op, pv, sp) or follows_rounded_law(op, -pv if sp is None else sp - pv):
        return True
    if is_stepped(op) or (sp is None and _is_a_wave(op)):
        return False
    direct = sp is None and len(op) >= 8 * _LAGS and _reads_as_a_plant(op, pv)
    for every in (1, 4, 16):
        if len(op) < 8 * _LAGS * every:
            break
        rows = _busiest(op[::every])
        aim = None if sp is None else sp[::every][rows]
        moves, older, recent = _regressors(op[::every][rows], pv[::every][rows], aim)
        # A set-point move or an operator's step is no answer to PV, and would drown the rest.
        calm = np.abs(moves) <= np.quantile(np.abs(moves), 0.97)
        # Over a longer step OP has time to move PV, so the same instant proves nothing there.
        recent = recent[:, : _RECENT - (every > 1 or direct)]
        before = _unexplained(moves[calm], older[calm])
        after = _unexplained(moves[calm], np.hstack([older, recent])[calm])
        if before @ before > 1e-9 * (moves @ moves):
            share = 1 - (after @ after) / (before @ before)
            if share > 0.05 and share * calm.sum() > 35:
                return True
    return False


def same_row_score(op: Array, pv: Array) -> float:
    """By how many standard errors OP's news and PV's go together in the same row."""
    rows = _busiest(op)
    lags = min(_LAGS, (len(op[rows]) - 5) // 6)
    if lags < 1:
        return 0.0
    ops, pvs = (sliding_window_view(s[rows] - s[rows].mean(), lags + 1) for s in (op, pv))
    past = np.array([*pvs.T[:-1], *ops.T[:-1], np.ones(len(ops))]).T
    news, moves = _unexplained(np.array([pvs[:, -1], ops[:, -1]]).T, past).T
    if moves @ moves <= 1e-8 * (ops[:, -1] @ ops[:, -1]):
        return 0.0
    share = float((news @ moves) ** 2 / ((moves @ moves) * (news @ news) + 1e-300))
    return float(np.sqrt((len(news) - 2 * lags - 2) * share / max(1 - share, 1e-12)))


def _reads_as_a_plant(op: Array, pv: Array) -> bool:
    """Whether a tie between OP and PV in one row is a direct term, and not a controller's gain.

    Read as a plant, a controller's answer to a step dies away, since integral action brings PV
    back; or with none, it holds and OP has all of PV's noise. A plant's answer grows.
    """
    rows = _busiest(op)
    op, pv = op[rows] - op[rows].mean(), pv[rows]
    terms = np.array([op, *_smoothed(op, (0.3, 0.7, 0.9, 0.97)), np.ones(len(op))]).T[_LAGS:]
    weights = _coefficients(pv[_LAGS:], terms)
    at_once = weights[:-1] @ [1, 0.7, 0.3, 0.1, 0.03]
    growth = weights[:-1].sum() / (at_once or np.inf)
    quiet = abs(at_once) * np.std(np.diff(op, 2)) < np.std(np.diff(pv, 2)) / 2
    follows = np.var(pv[_LAGS:] - terms @ weights) < np.var(pv) / 2
    return bool(follows and growth > (0.8 if quiet else 1.15))


def _smoothed(op: Array, memories: tuple[float, ...]) -> list[Array]:
    return [filtered(np.array([1 - m]), np.array([1, -m]), op - op[0]) + op[0] for m in memories]


def is_on_off(op: Array, pv: Array, sp: Array | None = None) -> bool:
    """Whether OP switches between two values just as PV first passes one threshold or the other.

    So does a square wave of an even beat, on a plant that it never lets settle; that is a test.
    """
    op, error = op[: 10 * _MOST_ROWS], (pv if sp is None else pv - sp)[: 10 * _MOST_ROWS]
    levels, counts = np.unique(op, return_counts=True)
    usual = np.argsort(counts)[-2:]
    if len(levels) < 2 or counts[usual].sum() < 0.95 * len(op):
        return False
    on = op > levels[usual].mean()
    if sp is not None and np.ptp(sp) and abs(np.mean(on == (error < 0)) - 0.5) > 0.45:
        return True
    if len(switches := np.flatnonzero(np.diff(on))[:_MOST_SWITCHES] + 1) < 6:
        return False
    holds = np.diff(switches)
    if max(np.ptp(holds[::2]), np.ptp(holds[1::2])) <= 1 and abs(holds[0] - holds[1]) <= 1:
        return False
    late = []
    for first in (1, 2):  # the switches of one direction, and the holds that they end
        ends, starts = switches[first::2], switches[first - 1 : -1 : 2]
        way = np.sign(np.median(error[ends] - error[starts]))
        threshold = np.median(way * error[ends]) - 0.05 * np.ptp(error[switches[0] : switches[-1]])
        beyond, middles = way * error >= threshold, (starts + ends) // 2
        before = np.r_[0, np.cumsum(beyond)]
        late.append(beyond[ends] & (2 * (before[ends] - before[middles]) < ends - middles))
    return bool(np.concatenate(late).mean() > 0.9)


def is_trimmed(op: Array) -> bool:
    """Whether OP moves in most rows, and follows no wave of its own."""
    moves = np.abs(np.diff(op))
    return not (is_stepped(op) or _is_a_wave(op)) and bool(np.mean(moves > 0) > 0.6)


def follows_rounded_law(op: Array, error: Array) -> bool:
    """Whether a coarse OP moves just as a PI law of the error crosses from one value to the next.

    An operator's staircase fails where it turns: there OP moves though the law has not.
    """
    op, error = op[: 10 * _MOST_ROWS], error[: 10 * _MOST_ROWS]
    at = np.flatnonzero(np.diff(op)) + 1
    if not 20 <= len(at) < len(op) / 4:
        return False
    step = np.abs(op[at] - op[at - 1]).min()
    crossed = np.diff(op[at] + op[at - 1]) / (2 * step)
    terms = np.diff([error[at], np.cumsum(error - error.mean())[at], at]).T
    free = op[at[:-1]] > op.min()  # at a limit the integral stands still
    free &= (op[at[:-1]] < 100) & (np.abs(crossed) < 1.5)
    turns = (crossed == 0) & (np.diff(at) > np.median(np.diff(at)))
    if free.sum() < 15 or (turns & free).sum() < 2:
        return False
    weights = _coefficients(crossed[free], terms[free])
    misses = np.abs(crossed - terms @ weights)
    close = max(np.median(misses[free]), np.median(misses[free & turns])) < 0.2
    return bool(close and weights[0] * weights[1] > 0)


def controlled(op: Array, error: Array, busy: Mask, limited: Mask) -> Mask:
    """`busy`, and the rests that a controller makes too: at a limit, or within OP's rounding."""
    moves, span = np.abs(np.diff(op)), 4
    pairs = busy[span:] & busy[:-span]
    travel = [np.abs(s[span:] - s[:-span])[pairs].sum() for s in (op, error)]
    if not (travel[1] and moves.any()):
        return busy
    gain, step, manual = travel[0] / travel[1], moves[moves > 0].min(), np.zeros(len(op), bool)
    for rest in runs((moves == 0) & ~(busy | limited)[1:], _LONG_REST - 1):
        entry = np.ptp(op[max(rest.start - 3, 0) : rest.start + 1])
        manual[rest.start : rest.stop + 1] = max(3 * entry, gain * np.ptp(error[rest])) > 8 * step
    for brief in runs(~manual & ~busy):
        # The rest that an operator's step ends, and the few rows that the step itself takes.
        stepped = brief.stop < len(op) and manual[brief.stop] and moves[brief.stop - 1] > 2 * step
        manual[brief] = stepped or (
            brief.stop - brief.start < _LONG_REST and manual[brief.start - 1]
        )
    return ~manual


def held(op: Array) -> Mask:
    """Where OP is being stepped or left alone, rather than trimmed all the time."""
    edges = np.r_[0, np.flatnonzero(np.diff(op)) + 1, len(op)]
    lengths = np.diff(edges)
    still = np.repeat(
        lengths >= max(_LONG_REST, 12 * np.median(lengths) * (len(lengths) > 50)), lengths
    )
    for run in runs(~still):
        # An operator's move may take a few rows.
        still[run] = run.stop - run.start < _LONG_REST
    return still


def inferred_set_point(op: Array, pv: Array) -> Array:
    """The jumps in OP that the controller's law leaves over, summed: moves of an unlogged SP."""
    jumps, sizes = np.zeros(len(op)), np.abs(np.diff(op))
    rounding = 2.5 * sizes.min(where=sizes > 0, initial=np.inf)
    for start in range(0, max(len(op) - 8 * _LAGS, 0), 10 * _MOST_ROWS):
        rows = slice(start, start + 10 * _MOST_ROWS + _LAGS)
        moves, older, recent = _regressors(op[rows], pv[rows], None)
        known = np.hstack([older, recent])
        calm = np.ones(len(moves), dtype=bool)
        for _ in range(3):
            left = moves - known @ _coefficients(moves[calm], known[calm])
            usual = max(1.48 * float(np.median(np.abs(left))), 0.1 * float(np.std(moves[calm])))
            calm = np.abs(left) <= 8 * usual
        jumped = (
            ~calm
            & (np.abs(moves) > max(3 * np.std(moves[calm]), rounding))
            & (left * moves > 0.5 * moves**2)
        )
        jumps[rows][_LAGS:] += np.where(jumped, left, 0)
    return np.cumsum(jumps)


def explained_chi2(target: Array, cause: Array) -> float:
    """How strongly the past of `cause` predicts `target`, beyond its own past: about 10 by chance.

    The best of several rates, since the plant's speed is not known.
    """
    best, every = 0.0, 1
    while len(target) >= 5 * _LAGS * every and best < 200:
        count = len(target) // every
        y, u = (s[: count * every].reshape(count, every).mean(axis=1) for s in (target, cause))
        rows = _busiest(u)
        own, other = (sliding_window_view(s[rows] - s[rows].mean(), _LAGS + 1) for s in (y, u))
        known = np.array([*other.T, *own.T[:-1], np.ones(len(own)), np.linspace(0, 1, len(own))])
        before, after = (_unexplained(own[:, -1], x.T) for x in (known[_LAGS + 1 :], known))
        floor = 1e-10 * float(own[:, -1] @ own[:, -1]) + 1e-300
        free = len(own) - 2 * _LAGS - 3
        best = max(best, free * float(np.log((before @ before + floor) / (after @ after + floor))))
        every *= 3
    return best


def is_stepped(op: Array) -> bool:
    """Whether OP's moves are few, or large and rare or between set levels, unlike a PID's."""
    moves = np.abs(np.diff(op))
    moves = moves[moves > 0]
    if len(moves) < 20 or len(np.unique(op[: _MOST_ROWS * 10])) <= 3:
        return True
    return bool(len(moves) < 0.3 * len(op) and np.median(moves) > 0.2 * np.ptp(op))


def _is_a_wave(op: Array) -> bool:
    """Whether OP glides between the very same two values, which are not just its limits."""
    levels = op[np.flatnonzero(np.diff(op, prepend=np.nan))]
    turns = levels[1:-1][np.diff(np.sign(np.diff(levels))) != 0]
    return len(set(turns)) == 2 and set(turns) != {0, 100} and len(levels) > 4 * len(turns)


def _regressors(op: Array, pv: Array, sp: Array | None) -> tuple[Array, Array, Array]:
    """OP's moves; the older past, with any set point; and PV's latest values, oldest first."""
    ops, pvs = (sliding_window_view(s - s.mean(), _LAGS + 1) for s in (op, pv))
    older = [ops[:, :-1], pvs[:, :-_RECENT], np.ones((len(ops), 1))]
    # A plant's PV is a smoothed OP, which foretells the next step of a rounded sine as well as any
    # controller would. Smoothed OPs take that away from it.
    older.append(np.array(_smoothed(op - op[0], (0.8, 0.9, 0.95, 0.98))).T[_LAGS - 1 : -1])
    if sp is not None:
        older.append(sliding_window_view(sp - sp.mean(), _LAGS + 1)[:, -_RECENT:])
    return ops[:, -1] - ops[:, -2], np.hstack(older), pvs[:, -_RECENT:]


def _busiest(signal: Array) -> slice:
    """At most `_MOST_ROWS` rows, where the signal moves the most."""
    if len(signal) <= _MOST_ROWS:
        return slice(None)
    travel = np.cumsum(np.abs(np.diff(signal, prepend=signal[0])))
    starts = np.arange(0, len(signal) - _MOST_ROWS + 1, _MOST_ROWS // 8)
    inner = travel[starts + _MOST_ROWS * 3 // 4] - travel[starts + _MOST_ROWS // 20]
    start = int(starts[np.argmax(inner)])
    return slice(start, start + _MOST_ROWS)


def _coefficients(target: Array, known: Array) -> Array:
    gram = known.T @ known
    ridge = np.diag(1e-11 * gram.diagonal() + 1e-150)
    return np.asarray(np.linalg.solve(gram + ridge, known.T @ target), float)


def _unexplained(target: Array, known: Array) -> Array:
    return target - known @ _coefficients(target, known)
