"""Size a line by the fixed-bed anammox guideline, and start it at its design point.

The guideline gives loads on the carriers, not biomass. So the carriers get just the room for
biomass with which each stage meets the guideline's worked example at the design load.
"""

from simulators.anammox import biofilm
from simulators.anammox.chemistry import N_MG_PER_MMOL, alkalinity_at
from simulators.anammox.config import AnammoxConfig
from simulators.anammox.model import KWH_PER_M3_K
from simulators.anammox.state import MOST_TRAINS, Drive, Line, Tank, tanks_of
from simulators.sbr.asm1 import oxygen_saturation

NITRITATION_PH, ADJUSTMENT_PH, FEED_CELSIUS = 7.8, 7.25, 30.0
_NITRITATION = 0.9
_ANAMMOX_REMOVAL = 0.9
_DESIGN_DO = 1.0
_DESIGN_CELSIUS = 31.8  # the feed, warmed by the reactions
_TANK_PER_CARRIER = 1.25
_RATIO = biofilm.NITRITE_PER_AMMONIUM
_FED = _RATIO / (_NITRITATION * (1 + _RATIO))  # the share of the flow that is not bypassed


def design_dilution_m3_d(config: AnammoxConfig) -> float:
    nitrite = config.design_nh4 * _FED * _NITRITATION
    returned = nitrite * (1 - _ANAMMOX_REMOVAL)
    return config.design_flow_m3_d * min(max((nitrite - 200) / (200 - returned), 0), 10)


def _tank(m3: float, nitrogen: tuple[float, float, float], carbon: float, ph: float) -> Tank:
    tank = Tank(volume_m3=m3, ss=30.0, carbon=carbon, celsius=_DESIGN_CELSIUS, ph=ph, vigour=1.0)
    tank.nh4, tank.no2, tank.no3 = nitrogen
    tank.alkalinity = alkalinity_at(tank, ph)
    return tank


def _size_nitritation(line: Line, config: AnammoxConfig, carbon: float) -> None:
    nh4, culture = config.design_nh4, line.culture
    load_g_d = config.design_flow_m3_d * _FED * nh4
    carrier_m3 = load_g_d / 2000
    m3 = _TANK_PER_CARRIER * carrier_m3
    outlet = (nh4 * (1 - _NITRITATION), nh4 * _NITRITATION, 0.0)
    tank = _tank(m3 / config.nitritation_trains, outlet, 0.3 * carbon, NITRITATION_PH)
    tank.do = _DESIGN_DO

    culture.aob_oxygen_half, culture.nob_oxygen_half = biofilm.OXYGEN_HALVES[config.oxygen_affinity]
    culture.nob_ammonia_limit = config.nob_ammonia_limit
    rate, _ = biofilm.nitrifier_rates(tank, culture)
    rate = rate * _DESIGN_DO / (culture.aob_oxygen_half + _DESIGN_DO)
    tank.aob = _NITRITATION * load_g_d / m3 * biofilm.AOB_YIELD / rate
    culture.nitrifier_room = tank.aob / (1 - biofilm.AOB_DECAY / rate)
    tank.nob = max(biofilm.SURVIVORS, config.nitrite_oxidisers) * culture.nitrifier_room
    tank.aob *= 1 - config.nitrite_oxidisers
    line.nitritation[:] = [tank] * MOST_TRAINS

    # The blower meets one and a half times the guideline's demand, at a DO of 2.
    oxygen_g_d = 3.42 * load_g_d + 1920 * carrier_m3 * 0.2 + config.design_flow_m3_d * _FED * 2
    yield_g_m3 = biofilm.OXYGEN_G_PER_M3_AIR * (1 - 2 / oxygen_saturation(_DESIGN_CELSIUS))
    line.blower_m3_h = float(f"{1.5 * oxygen_g_d / yield_g_m3 / 24:.2g}")
    line.caustic_mol_d = 2 * load_g_d / N_MG_PER_MMOL


def _size_anammox(line: Line, config: AnammoxConfig, carbon: float) -> None:
    flow, nh4 = config.design_flow_m3_d, config.design_nh4
    mixed = (nh4 / (1 + _RATIO), nh4 * _RATIO / (1 + _RATIO), 0.0)
    used = _ANAMMOX_REMOVAL * mixed[0]
    outlet = (mixed[0] - used, mixed[1] - _RATIO * used, biofilm.NITRATE_PER_AMMONIUM * used)
    m3 = _TANK_PER_CARRIER * flow * nh4 / 5000
    tank = _tank(m3 / config.anammox_trains, outlet, carbon, 7.8)
    rate = biofilm.anammox_rate(tank)
    tank.anammox = used * flow / m3 * biofilm.ANAMMOX_YIELD / rate
    line.culture.anammox_room = tank.anammox / (1 - biofilm.ANAMMOX_DECAY / rate)
    tank.anammox *= config.anammox_culture
    line.anammox[:] = [tank] * MOST_TRAINS

    diluted = flow + design_dilution_m3_d(config)
    a, b, c = (o + (m - o) * flow / diluted for m, o in zip(mixed, outlet, strict=True))
    line.mixing = _tank(flow * 10 / 1440, mixed, carbon, NITRITATION_PH)
    line.degassing = _tank(flow * 180 / 1440, mixed, carbon, NITRITATION_PH)
    line.adjustment = _tank(diluted * 10 / 1440, (a, b, c), carbon, ADJUSTMENT_PH)
    line.treated = _tank(diluted * 60 / 1440, outlet, carbon, 7.8)
    line.acid_mol_d = 0.5 * carbon * flow


def build_line(config: AnammoxConfig) -> Line:
    flow, heating_kw = config.design_flow_m3_d, config.heating_kw
    line = Line(
        distribution_top_m3=flow * config.distribution_min / 1440,
        low_level_stop=config.low_level_stop,
        air_by_flow=config.air_control == "flow",
        heating_kw=20 * KWH_PER_M3_K * flow / 24 if heating_kw is None else heating_kw,
        nitritation_trains=config.nitritation_trains,
        anammox_trains=config.anammox_trains,
        air=Drive(gain=0.04, reset_s=90, integral=0.5, delivery=1),
        caustic=Drive(gain=1.0, reset_s=600, integral=0.5, delivery=1),
        acid=Drive(gain=-0.2, reset_s=300, integral=0.2, delivery=1),  # more acid lowers the pH
        heating=Drive(gain=0.15, reset_s=1800, integral=0.3, delivery=1),
    )
    carbon = config.design_nh4 / N_MG_PER_MMOL * config.influent.alkalinity_ratio
    liquor = (config.design_nh4, 0.0, 0.0)
    line.distribution = _tank(0.6 * line.distribution_top_m3, liquor, carbon, 7.7)
    _size_nitritation(line, config, carbon)
    _size_anammox(line, config, 0.55 * carbon)
    # The culture starts as designed, and the water at the first day's strength.
    strength = config.influent.nh4.at(0) / config.design_nh4
    for tank in tanks_of(line):
        for solute in ("nh4", "no2", "no3", "carbon", "alkalinity"):
            setattr(tank, solute, getattr(tank, solute) * strength)
    return line
