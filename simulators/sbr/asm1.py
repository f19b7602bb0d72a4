"""Activated Sludge Model No. 1 (Henze et al.), with the IWA benchmark's parameters.

Concentrations are g/m3 of COD, oxygen or nitrogen; alkalinity is mol/m3; rates are per day.
"""

from simulators.kernel import Record

COMPONENTS = 13
S_I, S_S, X_I, X_S, X_BH, X_BA, X_P, S_O, S_NO, S_NH, S_ND, X_ND, S_ALK = range(COMPONENTS)

K_S, K_NO, K_X = 10.0, 0.5, 0.1
ETA_G, ETA_H = 0.8, 0.8
Y_H, Y_A, F_P, I_XB, I_XP = 0.67, 0.24, 0.08, 0.08, 0.06
_NITRATE_PER_GROWTH = (1.0 - Y_H) / (2.86 * Y_H)


class Rates(Record):
    """The parameters that depend on the temperature or on the sludge."""

    mu_h: float
    b_h: float
    mu_a: float
    b_a: float
    k_h: float
    k_a: float
    k_nh: float
    k_oa: float
    k_oh: float


def set_rates(rates: Rates, celsius: float, factors: Rates) -> None:
    """Exponential in temperature, through the benchmark's values at 15 and 10 °C."""
    steps = (celsius - 15.0) / 5.0
    rates.mu_h = 4.0 * (4.0 / 3.0) ** steps * factors.mu_h
    rates.b_h = 0.3 * (0.3 / 0.2) ** steps * factors.b_h
    rates.mu_a = 0.5 * (0.5 / 0.3) ** steps * factors.mu_a
    rates.b_a = 0.05 * (0.05 / 0.03) ** steps * factors.b_a
    rates.k_h = 3.0 * (3.0 / 2.5) ** steps * factors.k_h
    rates.k_a = 0.05 * (0.05 / 0.04) ** steps * factors.k_a
    rates.k_nh = 1.0 * factors.k_nh
    rates.k_oa = 0.4 * factors.k_oa
    rates.k_oh = 0.2 * factors.k_oh


def oxygen_saturation(celsius: float) -> float:
    """mg/L in fresh water at sea level."""
    return 468.0 / (31.6 + celsius)


def is_particulate(component: int) -> bool:
    return X_I <= component <= X_P or component == X_ND


def solids(c: list[float]) -> float:
    return 0.75 * (c[X_I] + c[X_S] + c[X_BH] + c[X_BA] + c[X_P])


def nitrogen(c: list[float]) -> float:
    in_cells = I_XB * (c[X_BH] + c[X_BA]) + I_XP * (c[X_P] + c[X_I])
    return c[S_NO] + c[S_NH] + c[S_ND] + c[X_ND] + in_cells


def _affordable(wanted: float, present: float) -> float:
    """The share of a step's demand that can be met. Slowing a whole process keeps the balances."""
    return 1.0 if wanted <= 0.9 * present else 0.9 * present / wanted


def react(c: list[float], rates: Rates, kla_per_d: float, saturation: float, days: float) -> float:
    """Run the eight processes and the aeration for one step; return the nitrogen gas made."""
    oxygen, nitrate, ammonium, heterotrophs = c[S_O], c[S_NO], c[S_NH], c[X_BH]
    # Two limits are added to ASM1: heterotrophs stop growing as ammonium runs out, and
    # nitrifiers as alkalinity does.
    growth = days * rates.mu_h * heterotrophs * c[S_S] / (K_S + c[S_S]) * min(20.0 * ammonium, 1.0)
    nitrifying = days * rates.mu_a * c[X_BA] * ammonium / (rates.k_nh + ammonium)
    nitrifying *= min(max(2.0 * c[S_ALK], 0.0), 1.0)
    growth *= _affordable(growth / Y_H, c[S_S]) * _affordable(growth * I_XB, 0.5 * ammonium)
    nitrifying *= _affordable(nitrifying * (I_XB + 1.0 / Y_A), 0.5 * ammonium)

    # Oxygen is too fast for an explicit step, so its uptake is taken at the new concentration.
    uptake = (1.0 - Y_H) / Y_H * growth / (rates.k_oh + oxygen)
    uptake += (4.57 - Y_A) / Y_A * nitrifying / (rates.k_oa + oxygen)
    c[S_O] = (oxygen + days * kla_per_d * saturation) / (1.0 + days * kla_per_d + uptake)
    aerobic = min(c[S_O] / (rates.k_oh + oxygen), 1.0)
    anoxic = min(rates.k_oh / (rates.k_oh + oxygen), 1.0 - aerobic) * nitrate / (K_NO + nitrate)
    nitrifying *= min(c[S_O] / (rates.k_oa + oxygen), 1.0)
    denitrifying = growth * anoxic * ETA_G
    denitrifying *= _affordable(denitrifying * _NITRATE_PER_GROWTH, nitrate)
    growth = growth * aerobic + denitrifying
    if c[S_O] < 1e-12:
        c[S_O] = 0.0  # denormal numbers are slow

    decay_h = days * rates.b_h * heterotrophs
    decay_a = days * rates.b_a * c[X_BA]
    decay = decay_h + decay_a
    ammonified = c[S_ND] * min(days * rates.k_a * heterotrophs, 1.0)
    hydrolysed = days * rates.k_h * heterotrophs / (K_X * heterotrophs + c[X_S] + 1e-12)
    hydrolysed = min(hydrolysed * (aerobic + ETA_H * anoxic), 1.0)
    gas = _NITRATE_PER_GROWTH * denitrifying
    more_ammonium = ammonified - I_XB * (growth + nitrifying) - nitrifying / Y_A
    more_nitrate = nitrifying / Y_A - gas

    c[S_S] += hydrolysed * c[X_S] - growth / Y_H
    c[X_S] += (1.0 - F_P) * decay - hydrolysed * c[X_S]
    c[X_BH] += growth - decay_h
    c[X_BA] += nitrifying - decay_a
    c[X_P] += F_P * decay
    c[S_NO] += more_nitrate
    c[S_NH] += more_ammonium
    c[S_ND] += hydrolysed * c[X_ND] - ammonified
    c[X_ND] += (I_XB - F_P * I_XP) * decay - hydrolysed * c[X_ND]
    c[S_ALK] += (more_ammonium - more_nitrate) / 14.0
    return gas
