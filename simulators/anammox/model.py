"""The line, tank by tank. Water only ever moves by `_pour`, which keeps every balance."""

from simulators.anammox import biofilm
from simulators.anammox.chemistry import update_ph
from simulators.anammox.state import SENSORS, Drive, Line, Tank
from simulators.sensors import follow, show
from simulators.signals import LINE_SIGNALS

KWH_PER_M3_K = 1.163
_STEP_S = 30.0
_LOW_LEVEL = 0.1
_HEAT_LOSS_PER_D = 0.2
_RESPIRATION_PER_D = 48.0  # by the solids that the water carries into the degassing tank
_LONGEST_BACKWASH_S = 3600.0

_NAMES = [signal.name for signal in LINE_SIGNALS]
_DO = _NAMES.index("NitritationDO")
_NITRITATION_PH = _NAMES.index("NitritationPH")
_ADJUSTMENT_PH = _NAMES.index("AdjustmentPH")
_TEMPERATURE = _NAMES.index("DistributionTemperature")


def _delivered(drive: Drive, asked: float) -> float:
    if not drive.stuck:
        drive.delivered = asked * drive.delivery * (1.0 - drive.lost)
    return drive.delivered


def _regulate(line: Line, loop: Drive, number: int, low: float, high: float, step_s: float) -> None:
    """A PI loop on the sensor of this number. With no usable signal, it holds its output."""
    shown = show(line.sensors[number], line.time_s)
    action = loop.gain * (loop.setpoint - shown) if 0 <= shown <= line.sensors[number].span else 0.0
    loop.integral = min(max(loop.integral + action * step_s / loop.reset_s, low), high)
    loop.output = _delivered(loop, min(max(loop.integral + action, low), high))


def _scan(line: Line, step_s: float) -> None:
    """The PLC's fast loops. They see the sensors, so a faulty probe misleads them too."""
    if line.air_by_flow:
        line.air.output = _delivered(line.air, line.air_share)
    else:
        _regulate(line, line.air, _DO, 0.0, line.air_share if line.air.setpoint else 0.0, step_s)
    _regulate(line, line.caustic, _NITRITATION_PH, 0.0, 1.0, step_s)
    _regulate(line, line.heating, _TEMPERATURE, -0.5, 1.0, step_s)
    if line.bypass.output + line.feed.output > 0.0:
        _regulate(line, line.acid, _ADJUSTMENT_PH, 0.0, 1.0, step_s)
    else:
        line.acid.output = 0.0  # an interlock, since acid would build up in standing water

    asked = line.backwash_asked
    line.backwash_s = line.backwash_s + step_s if asked == line.backwash_timed else step_s
    line.backwash_timed = asked
    line.backwashing = asked if line.backwash_s <= _LONGEST_BACKWASH_S else 0


def _pour(source: Tank, tank: Tank, m3: float) -> None:
    source.volume_m3 -= m3
    tank.volume_m3 += m3
    share = m3 / tank.volume_m3
    tank.nh4 += share * (source.nh4 - tank.nh4)
    tank.no2 += share * (source.no2 - tank.no2)
    tank.no3 += share * (source.no3 - tank.no3)
    tank.sloughed_n += share * (source.sloughed_n - tank.sloughed_n)
    tank.ss += share * (source.ss - tank.ss)
    tank.do += share * (source.do - tank.do)
    tank.carbon += share * (source.carbon - tank.carbon)
    tank.alkalinity += share * (source.alkalinity - tank.alkalinity)
    tank.celsius += share * (source.celsius - tank.celsius)


def mineral_nitrogen(tank: Tank) -> float:
    return tank.nh4 + tank.no2 + tank.no3


def _discharge(line: Line, tank: Tank, m3: float) -> float:
    """Let water leave the line; return its mineral nitrogen, in kg."""
    tank.volume_m3 -= m3
    kg = m3 * mineral_nitrogen(tank) / 1000.0
    line.totals.n_out_kg += kg + m3 * tank.sloughed_n / 1000.0
    return kg


def _lose_heat(line: Line, tank: Tank, days: float) -> None:
    tank.celsius += _HEAT_LOSS_PER_D * days * (line.influent.celsius - tank.celsius)


def _distribute(line: Line, days: float) -> None:
    """Take in the liquor, warm it, and find what the pumps can deliver."""
    tank, totals = line.distribution, line.totals
    _pour(line.influent, tank, line.inflow_m3_d * days)
    totals.n_in_kg += line.inflow_m3_d * days * mineral_nitrogen(line.influent) / 1000.0
    kwh = line.heating.output * line.heating_kw * 24.0 * days
    celsius = tank.celsius + kwh / KWH_PER_M3_K / tank.volume_m3
    tank.celsius = min(max(celsius, 0.0), 70.0)  # the exchanger's own limits

    if line.low_level_stop:
        level = tank.volume_m3 / line.distribution_top_m3
        line.level_low = int(level < (2.0 if line.level_low else 1.01) * _LOW_LEVEL)
    running = line.feed_enabled * (1 - line.level_low)
    bypass_m3_d = _delivered(line.bypass, line.bypass.setpoint)
    feed_m3_d = _delivered(line.feed, line.feed.setpoint)
    asked_m3 = (bypass_m3_d + feed_m3_d) * days * running
    there_m3 = max(tank.volume_m3 - _LOW_LEVEL * line.distribution_top_m3, 0.0)
    pumped_m3 = min(asked_m3, there_m3)
    throttle = pumped_m3 / asked_m3 if asked_m3 > 0.0 else 0.0
    line.bypass.output = throttle * bypass_m3_d
    line.feed.output = throttle * feed_m3_d
    line.dilution.output = _delivered(line.dilution, line.dilution.setpoint) * running
    totals.n_fed_kg += pumped_m3 * mineral_nitrogen(tank) / 1000.0
    spare_m3 = tank.volume_m3 - pumped_m3 - line.distribution_top_m3
    if spare_m3 > 0.0:
        totals.overflow_n_kg += _discharge(line, tank, spare_m3)


def _nitritation(line: Line, days: float) -> None:
    trains = line.nitritation_trains
    m3 = line.feed.output * days / trains
    air_m3_d = line.air.output * line.blower_m3_h * 24.0
    caustic_mol = line.caustic.output * line.caustic_mol_d * days
    for train in range(trains):
        tank = line.nitritation[train]
        tank.alkalinity += caustic_mol / trains / tank.volume_m3
        biofilm.nitrify(tank, line.culture, air_m3_d / trains, days, line.backwashing == train + 1)
        _pour(line.distribution, tank, m3)
        _lose_heat(line, tank, days)
        update_ph(tank)
        _pour(tank, line.mixing, m3)


def _adjust(line: Line, days: float) -> None:
    m3 = (line.feed.output + line.bypass.output) * days
    _pour(line.distribution, line.mixing, line.bypass.output * days)
    _pour(line.mixing, line.degassing, m3)
    _lose_heat(line, line.degassing, days)
    _pour(line.degassing, line.adjustment, m3)
    _pour(line.treated, line.adjustment, line.dilution.output * days)
    for tank in (line.degassing, line.adjustment):
        tank.do = tank.do / (1.0 + _RESPIRATION_PER_D * days) if tank.do > 1e-12 else 0.0
    acid_mol = line.acid.output * line.acid_mol_d * days
    line.adjustment.alkalinity -= acid_mol / line.adjustment.volume_m3
    update_ph(line.adjustment)


def _anammox(line: Line, days: float) -> None:
    """A train under backwash is shut off, and the others take its flow."""
    trains = line.anammox_trains
    washed = line.backwashing - line.nitritation_trains - 1
    shut = washed if trains > 1 and washed >= 0 else -1
    effluent_m3 = (line.feed.output + line.bypass.output) * days
    each_m3 = (effluent_m3 + line.dilution.output * days) / (trains if shut < 0 else trains - 1)
    for train in range(trains):
        tank = line.anammox[train]
        m3 = 0.0 if train == shut else each_m3
        inlet_no2 = line.adjustment.no2 if m3 > 0.0 else 0.0
        gas = biofilm.anammox(tank, line.culture, inlet_no2, days, train == washed)
        line.totals.n_gas_kg += gas * tank.volume_m3 / 1000.0
        _pour(line.adjustment, tank, m3)
        _lose_heat(line, tank, days)
        update_ph(tank)
        _pour(tank, line.treated, m3)
    line.totals.effluent_m3 += effluent_m3
    line.totals.effluent_tn_kg += _discharge(line, line.treated, effluent_m3)


def outlet(tanks: list[Tank], trains: int) -> tuple[float, float, float, float, float, float]:
    """DO, pH, temperature, NH4, NO2 and NO3 in the common outlet of a stage's trains."""
    do = ph = celsius = nh4 = no2 = no3 = 0.0
    for train in range(trains):
        tank = tanks[train]
        do, ph, celsius = do + tank.do, ph + tank.ph, celsius + tank.celsius
        nh4, no2, no3 = nh4 + tank.nh4, no2 + tank.no2, no3 + tank.no3
    return do / trains, ph / trains, celsius / trains, nh4 / trains, no2 / trains, no3 / trains


def sense(line: Line, step_s: float) -> None:
    distribution, adjustment, treated = line.distribution, line.adjustment, line.treated
    true = (
        line.inflow_m3_d,
        100.0 * distribution.volume_m3 / line.distribution_top_m3,
        distribution.nh4,
        distribution.ss,
        distribution.celsius,
        line.bypass.output,
        line.feed.output,
        line.air.output * line.blower_m3_h,
        *outlet(line.nitritation, line.nitritation_trains),
        adjustment.nh4,
        adjustment.no2,
        adjustment.ph,
        adjustment.do,
        line.dilution.output,
        *outlet(line.anammox, line.anammox_trains)[1:3],  # pH and temperature
        treated.nh4,
        treated.no2,
        treated.no3,
    )
    for i in range(SENSORS):
        follow(line.sensors[i], true[i], line.time_s, step_s)


def advance(line: Line, seconds: float) -> None:
    while seconds > 1e-6:
        step_s = min(_STEP_S, seconds)
        days = step_s / 86400.0
        _scan(line, step_s)
        _distribute(line, days)
        _nitritation(line, days)
        _adjust(line, days)
        _anammox(line, days)
        line.time_s += step_s
        seconds -= step_s
        sense(line, step_s)
    for i in range(SENSORS):
        show(line.sensors[i], line.time_s)
