"""The cycle of a sequencing batch reactor, after Nakazawa, Tanaka and Ohmori.

Concentrations are mg/L, with MLSS at the top water level. The draw ratio is the share of the full
tank that leaves in a cycle. Loading is kg BOD per kg SS per day of aeration.
"""

from supervisor.engineering.result import outside

HIGHEST_LOADING = 0.4  # up to this, the paper's effluent BOD stayed under 20 mg/L
NITRIFYING_LOADING = 0.2  # up to this, its tanks removed 85% of Kjeldahl nitrogen
COLD_C = 12.0  # at or below this, they hardly nitrified
EXCESS_SLUDGE = (1.0, 2.0)  # kg per kg of BOD removed

MEASURED_LOADING = (0.05, HIGHEST_LOADING)
MEASURED_BOD = (88.0, 236.0)
MEASURED_MLSS = (1700.0, 4100.0)
MEASURED_TEMPERATURE = (10.0, 28.0)
MEASURED_DRAW_RATIO = (0.25, 0.5)
MEASURED_CLEARANCE = (0.2, 0.6)


def loading(bod: float, mlss: float, draw_ratio: float, aeration_h: float) -> float:
    return 24 * bod * draw_ratio / (aeration_h * mlss)


def aeration_h(bod: float, mlss: float, draw_ratio: float, wanted_loading: float) -> float:
    """The hours of air in a cycle that bring the loading down to the one wanted."""
    return loading(bod, mlss, draw_ratio, 1.0) / wanted_loading


def settling_velocity_m_h(mlss: float, temperature_c: float) -> float:
    return 7.4e4 * temperature_c * float(mlss**-1.7)


def settling_h(
    mlss: float, temperature_c: float, depth_m: float, draw_ratio: float, clearance_m: float
) -> float:
    """The time for the blanket to sink `clearance_m` below the lowest water level."""
    return (depth_m * draw_ratio + clearance_m) / settling_velocity_m_h(mlss, temperature_c)


def settling_warnings(mlss: float, temperature_c: float, draw_ratio: float) -> list[str]:
    return [
        *outside("MLSS", mlss, MEASURED_MLSS, "mg/L"),
        *outside("Temperature", temperature_c, MEASURED_TEMPERATURE, "°C"),
        *outside("Draw ratio", draw_ratio, MEASURED_DRAW_RATIO),
    ]
