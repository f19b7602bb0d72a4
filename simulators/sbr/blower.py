"""The PLC's control of the blower, in a batch reactor or a ditch."""

import math

from simulators.kernel import kernel
from simulators.sbr.state import AIR_ON, OWN_TIMER, PIN_S, PIN_WORDS, REACT, Program, Reactor

_AEROBIC_ABOVE_MG_L = 0.2


@kernel
def _air_seconds(program: Program, react_s: float) -> float:
    """How long the blower has run after this much of React."""
    react_s = max(react_s - program.delay_s, 0.0)
    period_s = program.on_s + program.off_s
    done = math.floor(react_s / period_s)
    if done >= program.repeats:
        return program.repeats * program.on_s
    return done * program.on_s + min(react_s - done * period_s, program.on_s)


@kernel
def _run_blower(r: Reactor, step_s: float) -> float:
    """Return the seconds of this step for which the blower ran."""
    blower, on, air_s = r.blower, False, 0.0
    if r.phase == REACT:  # outside React the air is off, whatever the request or least on-time
        if blower.request == OWN_TIMER and r.channel.pinned:
            pin = math.floor(r.time_s / PIN_S) % (16 * PIN_WORDS)
            on = (r.channel.pins[pin // 16] >> pin % 16) & 1 == 1
            air_s = step_s if on else 0.0
        elif blower.request == OWN_TIMER:
            end_s = r.phase_s + step_s
            so_far_s = _air_seconds(r.running, end_s)
            on = so_far_s > _air_seconds(r.running, end_s - 1e-3)
            air_s = so_far_s - _air_seconds(r.running, r.phase_s)
        elif blower.request == AIR_ON:
            on, air_s = True, step_s
        if blower.since_s + 1e-6 < (blower.least_on_s if blower.on else blower.least_off_s):
            on, air_s = blower.on == 1, blower.on * step_s
    if int(on) != blower.on:
        blower.on, blower.since_s = int(on), 0.0
        r.totals.blower_starts += blower.on
    blower.since_s += step_s
    return air_s


@kernel
def aerate(r: Reactor, do_mg_l: float, step_s: float) -> float:
    """Run the blower; return the share of the step for which it was on."""
    air_s = _run_blower(r, step_s)
    if r.phase != REACT:
        return 0.0
    r.totals.aeration_min += air_s / 60.0
    if do_mg_l > _AEROBIC_ABOVE_MG_L:
        r.tally.aerobic_s += step_s
        r.totals.aerobic_min += step_s / 60.0
    else:
        r.tally.anoxic_s += step_s
        r.totals.anoxic_min += step_s / 60.0
    return air_s / step_s
