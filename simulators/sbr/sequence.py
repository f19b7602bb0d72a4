"""The PLC's batch sequence."""

import math

from simulators.kernel import kernel
from simulators.sbr.state import DRAW, FILL, IDLE, REACT, SETTLE, Program, Reactor


@kernel
def air_seconds(program: Program, react_s: float) -> float:
    """How long the blower has run after this much of React."""
    period_s = program.on_s + program.off_s
    done = math.floor(react_s / period_s)
    if done >= program.repeats:
        return program.repeats * program.on_s
    return done * program.on_s + min(react_s - done * period_s, program.on_s)


@kernel
def _busy_seconds(r: Reactor) -> float:
    return r.fill_s + r.react_s + r.running.settle_s + r.draw_s


@kernel
def cycle_seconds(r: Reactor) -> float:
    return max(r.cycle_s, _busy_seconds(r))


@kernel
def _start_cycle(r: Reactor) -> None:
    r.running.rank = r.pending.rank
    r.running.on_s = r.pending.on_s
    r.running.off_s = r.pending.off_s
    r.running.repeats = r.pending.repeats
    r.running.waste_m3_d = r.pending.waste_m3_d
    r.cycles += 1


@kernel
def next_phase(r: Reactor) -> None:
    r.phase = IDLE if r.phase == DRAW else r.phase + 1
    r.phase_s = 0.0
    if r.phase == FILL:
        _start_cycle(r)
        r.phase_length_s = r.fill_s
    elif r.phase == REACT:
        r.phase_length_s = r.react_s
    elif r.phase == SETTLE:
        r.running.settle_s = r.pending.settle_s
        r.phase_length_s = r.running.settle_s
    elif r.phase == DRAW:
        r.phase_length_s = r.draw_s
    else:
        r.phase_length_s = cycle_seconds(r) - _busy_seconds(r)
