"""Ammonia oxidisers (AOB), nitrite oxidisers (NOB) and anammox bacteria on fixed carriers.

Only the biofilm's active layer is modelled. It has limited room, so new growth pushes old biomass
off, and whoever grows faster takes over. Rates are per day at 30 °C; docs/developing.md has the
sources.
"""

import math

from simulators.anammox.chemistry import N_MG_PER_MMOL, co2, free_ammonia_share, nitrous_acid
from simulators.anammox.state import Culture, Tank
from simulators.sbr.asm1 import oxygen_saturation

OXYGEN_HALVES = {"aob": (0.3, 1.1), "nob": (0.65, 0.23)}
AOB_YIELD, NOB_YIELD, ANAMMOX_YIELD = 0.15, 0.041, 0.17
AOB_DECAY, NOB_DECAY, ANAMMOX_DECAY = 0.13, 0.06, 0.003
NITRITE_PER_AMMONIUM, NITRATE_PER_AMMONIUM = 1.32, 0.26
BIOMASS_N = 0.07
OXYGEN_G_PER_M3_AIR = 28.0  # a tenth of what the air holds, into water that has none
SURVIVORS = 0.001  # the share of the room that shelters each species from washing out

_CARBON_MMOL_PER_COD = 1.0 / 32.0
_ENDOGENOUS_G_M3_D = 300.0  # the guideline's allowance for the carriers' own respiration
_SCAVENGING_PER_D = 1440.0  # the anammox biofilm's outer layer takes up stray oxygen
_BACKWASH_KLA_PER_D = 100.0


def warmth(celsius: float, kj_mol: float) -> float:
    """Arrhenius's factor from 30 °C, falling away above 40 °C."""
    arrhenius = math.exp(kj_mol / 0.008314 * (1.0 / 303.15 - 1.0 / (273.15 + celsius)))
    return arrhenius / (1.0 + math.exp((celsius - 42.0) / 1.5))


def _unclogged(tank: Tank) -> float:
    return 1.0 / (1.0 + (tank.deposit / 3000.0) ** 2)


def nitrifier_rates(tank: Tank, culture: Culture) -> tuple[float, float]:
    """Growth rates of AOB and NOB if oxygen were plentiful."""
    celsius = tank.celsius
    ammonia = tank.nh4 * free_ammonia_share(tank.ph, celsius)
    acid = nitrous_acid(tank)
    aob = 2.05 * warmth(celsius, 68.0) * ammonia / (0.75 + ammonia)
    aob *= 70.0 / (70.0 + ammonia) * 0.1 / (0.1 + acid)
    nob = 1.45 * warmth(celsius, 44.0) * tank.no2 / (5.5 + tank.no2)
    nob *= culture.nob_ammonia_limit / (culture.nob_ammonia_limit + ammonia) * 0.04 / (0.04 + acid)
    return aob * _unclogged(tank), nob * _unclogged(tank)


def anammox_rate(tank: Tank) -> float:
    rate = 0.07 * warmth(tank.celsius, 70.0) * tank.vigour * _unclogged(tank)
    rate *= tank.nh4 / (5.0 + tank.nh4) * tank.no2 / (5.0 + tank.no2)
    rate *= 0.01 / (0.01 + tank.do)
    return rate / (1.0 + math.pow(10.0, tank.ph - 8.5) + math.pow(10.0, 6.3 - tank.ph))


def _convert(tank: Tank, nh4: float, no2: float, no3: float, grown: float) -> None:
    """Add these amounts of nitrogen; alkalinity follows from their charges."""
    tank.nh4 += nh4
    tank.no2 += no2
    tank.no3 += no3
    tank.alkalinity += (nh4 - no2 - no3) / N_MG_PER_MMOL
    tank.carbon = max(tank.carbon - grown * _CARBON_MMOL_PER_COD, 0.0)


def _slough(tank: Tank, biomass: float, room: float, share: float) -> float:
    lost = max(biomass - SURVIVORS * room, 0.0) * share
    tank.sloughed_n += BIOMASS_N * lost
    return lost


def _trap_solids(tank: Tank, days: float, backwashing: bool) -> None:
    trapped = 0.5 * days * tank.ss - 0.02 * days * tank.deposit
    tank.ss -= trapped
    tank.deposit += trapped
    if backwashing:
        tank.deposit *= 1.0 - 72.0 * days  # to the solids separation tank


def nitrify(tank: Tank, culture: Culture, air_m3_d: float, days: float, backwashing: bool) -> None:
    oxygen, celsius = tank.do, tank.celsius
    aob_rate, nob_rate = nitrifier_rates(tank, culture)
    # Oxygen is too fast for an explicit step, so growth is first worked out for each mg/L of it.
    # It is multiplied by the new concentration once that is known.
    aob = min(days * aob_rate * culture.aob_activity * tank.aob, 0.5 * AOB_YIELD * tank.nh4)
    aob /= culture.aob_oxygen_half + oxygen
    nob = min(days * nob_rate * tank.nob, 0.5 * NOB_YIELD * tank.no2, tank.nh4)
    nob /= culture.nob_oxygen_half + oxygen
    uptake = aob * (3.43 / AOB_YIELD - 1.0) + nob * (1.14 / NOB_YIELD - 1.0)
    uptake += days * _ENDOGENOUS_G_M3_D / (0.2 + oxygen)
    saturation = oxygen_saturation(celsius)
    air = air_m3_d * days / tank.volume_m3
    transfer = air * OXYGEN_G_PER_M3_AIR / saturation
    tank.do = (oxygen + transfer * saturation) / (1.0 + transfer + uptake)
    aob *= min(tank.do, culture.aob_oxygen_half + oxygen)
    nob *= min(tank.do, culture.nob_oxygen_half + oxygen)
    if tank.do < 1e-12:
        tank.do = 0.0  # denormal numbers are slow

    grown = aob + nob
    nitrite, nitrate = aob / AOB_YIELD, nob / NOB_YIELD
    _convert(tank, -nitrite - BIOMASS_N * grown, nitrite - nitrate, nitrate, grown)
    tank.celsius += 0.0047 * nitrite  # 275 kJ/mol
    # The bubbles leave nearly saturated with carbon dioxide, so the air flow sets the stripping.
    tank.carbon -= air * (co2(tank) - 0.012) / (1.0 + air)

    room = culture.nitrifier_room
    shed = grown / room + (2.0 * days if backwashing else 0.0)
    decay = days * warmth(min(celsius, 38.0), 68.0) * (0.5 + 0.5 * oxygen / (0.2 + oxygen))
    tank.aob += aob - _slough(tank, tank.aob, room, shed + AOB_DECAY * decay)
    tank.nob += nob - _slough(tank, tank.nob, room, shed + NOB_DECAY * decay)
    _trap_solids(tank, days, backwashing)


def anammox(
    tank: Tank, culture: Culture, inlet_no2: float, days: float, backwashing: bool
) -> float:
    """Run one step; return the nitrogen gas made, in g/m3."""
    transfer = _BACKWASH_KLA_PER_D * days if backwashing else 0.0
    oxygen = tank.do + transfer * oxygen_saturation(tank.celsius)
    tank.do = oxygen / (1.0 + transfer + _SCAVENGING_PER_D * days) if oxygen > 1e-12 else 0.0
    # The first carriers of a fixed bed meet the feed before it has mixed.
    nitrite = max(inlet_no2, tank.no2)
    # Harm starts at 274 mg/L and leaves a tenth at 750. It comes in hours and goes in days.
    bearable = 0.1 ** (max(nitrite - 274.0, 0.0) / (750.0 - 274.0))
    tank.vigour += (bearable - tank.vigour) * days * (8.0 if bearable < tank.vigour else 1.0)

    used = days * anammox_rate(tank) * culture.anammox_activity * tank.anammox / ANAMMOX_YIELD
    used = min(used, 0.9 * tank.nh4, 0.9 * tank.no2 / NITRITE_PER_AMMONIUM)
    grown = ANAMMOX_YIELD * used
    _convert(tank, -used, -NITRITE_PER_AMMONIUM * used, NITRATE_PER_AMMONIUM * used, grown)
    tank.celsius += 0.0061 * used  # 358 kJ/mol

    room = culture.anammox_room
    shed = grown / room + ANAMMOX_DECAY * days + (0.2 * days if backwashing else 0.0)
    tank.anammox += grown - _slough(tank, tank.anammox, room, shed)
    _trap_solids(tank, days, backwashing)
    return (1.0 + NITRITE_PER_AMMONIUM - NITRATE_PER_AMMONIUM) * used - BIOMASS_N * grown
