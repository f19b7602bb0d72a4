"""Physical chemistry of the water. Carbon, ammonia and alkalinity are in mmol/L."""

import math

from simulators.kernel import kernel

N_MG_PER_MMOL = 14.0
_LN10 = math.log(10.0)


@kernel
def oxygen_saturation(celsius: float) -> float:
    """mg/L in fresh water at sea level."""
    return 468.0 / (31.6 + celsius)


@kernel
def free_ammonia_share(ph: float, celsius: float) -> float:
    constant = math.exp(-6344.0 / (273.15 + celsius))
    return constant / (constant + math.exp(-_LN10 * ph))


@kernel
def nitrous_acid_share(ph: float, celsius: float) -> float:
    return 1.0 / (1.0 + math.exp(_LN10 * ph - 2300.0 / (273.15 + celsius)))


_K1 = 10.0**-6.33
_K2 = 10.0**-10.29
_KW = 10.0**-13.83


@kernel
def carbon_dioxide_share(ph: float) -> float:
    h = math.exp(-_LN10 * ph)
    return h * h / (h * h + _K1 * h + _K1 * _K2)


@kernel
def alkalinity_at(ph: float, carbon: float, ammonia: float, celsius: float) -> float:
    h = math.exp(-_LN10 * ph)
    carbonate_charge = _K1 * (h + 2.0 * _K2) / (h * h + _K1 * h + _K1 * _K2)
    ammonia_share = free_ammonia_share(ph, celsius)
    return carbon * carbonate_charge + ammonia * ammonia_share + 1000.0 * (_KW / h - h)


@kernel
def solve_ph(ph: float, alkalinity: float, carbon: float, ammonia: float, celsius: float) -> float:
    """The pH at which the charges balance: Newton's method from the last pH, kept in a bracket."""
    low, high = 0.0, 14.0
    for _ in range(60):
        excess = alkalinity_at(ph, carbon, ammonia, celsius) - alkalinity
        buffer = (alkalinity_at(ph + 1e-4, carbon, ammonia, celsius) - alkalinity - excess) / 1e-4
        step = excess / buffer
        if abs(step) < 0.005:
            return ph - step
        if excess > 0.0:
            high = ph
        else:
            low = ph
        ph = ph - step if low < ph - step < high else 0.5 * (low + high)
    return ph
