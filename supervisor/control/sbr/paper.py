"""The published rule, and nothing else.

Furukawa, Hirotsuji, Ikeda and Shimaoka (Mitsubishi Electric),
回分式間欠曝気活性汚泥プロセスの曝気パターン選択支援システム (a support system for choosing the
aeration pattern of an intermittently aerated batch process):

1. Rank the aeration patterns by their total time of air. Rank 1 has the most.
2. In each react phase, time how long DO is present (aerobic) and how long it is gone (anoxic).
3. After the phase, move along the ranks so as to bring aerobic ÷ anoxic time toward 1, where
   their simulation left the least nitrogen.

What this project adds stands elsewhere: a deadband and a test for enough data in `decision`,
sized steps and the NH4 trim in `trimmed`, and the limits on cutting air in `vetoes`.
"""

TARGET_RATIO = 1.0
MORE_AIR, NO_CHANGE, LESS_AIR = -1, 0, 1


def rank_step(aerobic_s: float, anoxic_s: float, target_ratio: float = TARGET_RATIO) -> int:
    """What to add to the rank that has just run."""
    if aerobic_s < target_ratio * anoxic_s:
        return MORE_AIR
    if aerobic_s > target_ratio * anoxic_s:
        return LESS_AIR
    return NO_CHANGE
