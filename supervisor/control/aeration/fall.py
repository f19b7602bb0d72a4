"""Finds a DO reading that stays up without air, as that of a probe out of the water does."""

from drivers.frozen import Frozen
from supervisor.control.filters import Average
from supervisor.engineering.numbers import HOUR_S

# Means over this long are compared, so that noise can neither hide a fall nor pass for one.
_BLOCK_S = 15 * 60.0
# This fall in a block is 0.6 mg/L an hour. Even cold, starved sludge uses several times as much.
_LEAST_FALL_MG_L = 0.15
# A probe in the air reads saturation, which is above this even in a hot summer.
_IN_AIR_MG_L = 6.0
# With no mixer, true DO may stay that high above the sunken sludge, but not for this long.
_IN_AIR_UNMIXED_S = 4 * HOUR_S
# A lower level may be true for a while, as above sinking sludge, so it must last this many blocks.
# A level under this DO is left to the check of the probe's zero.
_AEROBIC_MG_L, _LEVEL_BLOCKS_IF_AEROBIC = 1.0, 5
# The probe is believed again once its running mean is down to this share of where it was stuck.
_RECOVERED_SHARE = 0.6


class Fall(Frozen):
    """Compares each quarter of an hour without air with the one before."""

    block: Average = Average()
    before_mg_l: float | None = None  # the mean of the last block of this pause
    level_blocks: int = 0  # in a row
    stuck_mg_l: float | None = None  # set while the probe is not believed
    high_s: float = 0.0  # in an unmixed tank, how long it has read as in the air

    def after(self, do_mg_l: float, resting: bool, mixed: bool, dt_s: float) -> "Fall":
        """`resting`: the tank reacts, and its air is known to be off."""
        if self.stuck_mg_l is not None:
            block = self.block.plus(do_mg_l, dt_s, _BLOCK_S)
            recovered = block.value < _RECOVERED_SHARE * self.stuck_mg_l
            return Fall() if recovered else self._replace(block=block)
        high_s = 0.0 if mixed or do_mg_l < _IN_AIR_MG_L else self.high_s + dt_s
        if not resting:
            return Fall(high_s=high_s)
        block = self.block.plus(do_mg_l, dt_s, _BLOCK_S)
        if block.weight_s < _BLOCK_S:
            return self._replace(block=block, high_s=high_s)
        mean, before = block.value, self.before_mg_l
        if before is None or before - mean >= _LEAST_FALL_MG_L or mean < _AEROBIC_MG_L:
            return Fall(before_mg_l=mean, high_s=high_s)
        level_blocks = self.level_blocks + 1
        stuck = mean >= _IN_AIR_MG_L or level_blocks >= _LEVEL_BLOCKS_IF_AEROBIC
        if stuck if mixed else high_s >= _IN_AIR_UNMIXED_S:
            return Fall(block, stuck_mg_l=mean)
        return Fall(before_mg_l=mean, level_blocks=level_blocks, high_s=high_s)
