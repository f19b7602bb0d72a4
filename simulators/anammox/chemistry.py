"""The acids and bases in a tank's water."""

import math

from simulators.anammox.state import Tank

N_MG_PER_MMOL = 14.0
_LN10 = math.log(10.0)
# The dissociation constants of carbonic acid, bicarbonate and water.
_K1, _K2, _KW = math.pow(10, -6.33), math.pow(10, -10.29), math.pow(10, -13.83)


def free_ammonia_share(ph: float, celsius: float) -> float:
    constant = math.exp(-6344.0 / (273.15 + celsius))
    return constant / (constant + math.exp(-_LN10 * ph))


def nitrous_acid(tank: Tank) -> float:
    return tank.no2 * (1.0 / (1.0 + math.exp(_LN10 * tank.ph - 2300.0 / (273.15 + tank.celsius))))


def co2(tank: Tank) -> float:
    h = math.exp(-_LN10 * tank.ph)
    return tank.carbon * (h * h / (h * h + _K1 * h + _K1 * _K2))


def alkalinity_at(tank: Tank, ph: float) -> float:
    h = math.exp(-_LN10 * ph)
    carbonate_charge = _K1 * (h + 2.0 * _K2) / (h * h + _K1 * h + _K1 * _K2)
    ammonia = tank.nh4 / N_MG_PER_MMOL * free_ammonia_share(ph, tank.celsius)
    return tank.carbon * carbonate_charge + ammonia + 1000.0 * (_KW / h - h)


def update_ph(tank: Tank) -> None:
    """Find where the charges balance, by Newton's method from the last pH, kept in a bracket."""
    low, high = 0.0, 14.0
    for _ in range(60):
        excess = alkalinity_at(tank, tank.ph) - tank.alkalinity
        step = excess / ((alkalinity_at(tank, tank.ph + 1e-4) - tank.alkalinity - excess) / 1e-4)
        if abs(step) < 0.005:
            tank.ph -= step
            return
        low, high = (low, tank.ph) if excess > 0.0 else (tank.ph, high)
        tank.ph = tank.ph - step if low < tank.ph - step < high else 0.5 * (low + high)
