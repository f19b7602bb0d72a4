"""The PLC's control of the blower, in a batch reactor or a ditch."""

import math

from simulators.sbr.state import AIR_ON, OWN_TIMER, PIN_S, PIN_WORDS, REACT, Program, Reactor

_AEROBIC_ABOVE_MG_L = 0.2
# The PLC's DO loop: an error of 1 mg/L would take the aerator through its whole range in this time.
_THROTTLING_S, _LEAST_THROTTLE = 900.0, 0.3


def _air_seconds(program: Program, react_s: float) -> float:
    """How long the blower has run after this much of React."""
    react_s = max(react_s - program.delay_s, 0.0)
    period_s = program.on_s + program.off_s
    done = math.floor(react_s / period_s)
    if done >= program.repeats:
        return program.repeats * program.on_s
    return done * program.on_s + min(react_s - done * period_s, program.on_s)


def _wanted(r: Reactor, step_s: float) -> tuple[bool, float]:
    """Whether the air is on at the end of this step of React, and for how many of its seconds."""
    blower = r.blower
    if blower.since_s + 1e-6 < (blower.least_on_s if blower.on else blower.least_off_s):
        on = blower.on == 1
    elif blower.request != OWN_TIMER:
        on = blower.request == AIR_ON
    elif r.pinned:
        pin = math.floor(r.time_s / PIN_S) % (16 * PIN_WORDS)
        on = (r.pins[pin // 16] >> pin % 16) & 1 == 1
    else:
        end_s = r.phase_s + step_s
        so_far_s = _air_seconds(r.running, end_s)
        on = so_far_s > _air_seconds(r.running, end_s - 1e-3)
        return on, so_far_s - _air_seconds(r.running, r.phase_s)
    return on, step_s if on else 0.0


def aerate(r: Reactor, do_mg_l: float, step_s: float) -> float:
    """Run the blower; return the share of a whole step's air at full speed that it gave."""
    blower, on, air_s = r.blower, False, 0.0
    if r.phase == REACT:  # outside React the air is off, whatever the request or least on-time
        on, air_s = _wanted(r, step_s)
        r.totals.aeration_min += air_s / 60.0
        if do_mg_l > _AEROBIC_ABOVE_MG_L:
            r.totals.aerobic_min += step_s / 60.0
        else:
            r.totals.anoxic_min += step_s / 60.0
    if int(on) != blower.on:
        blower.on, blower.since_s = int(on), 0.0
        r.totals.blower_starts += blower.on
    blower.since_s += step_s
    air = air_s / step_s
    if r.do_setpoint and air:
        wanted = r.throttle + (r.do_setpoint - do_mg_l) * step_s / _THROTTLING_S
        r.throttle = min(max(wanted, _LEAST_THROTTLE), 1.0)
        # Air is counted in minutes at full speed.
        r.totals.aeration_min -= air * (1.0 - r.throttle) * step_s / 60.0
        air *= r.throttle
    return air
