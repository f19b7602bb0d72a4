"""The most that any choice of pattern gives in sbr-season: python benchmarks/sbr_bound.py

It starts from the schedule of `foresight`. Then, cycle by cycle, it keeps any change of one rank
that lowers the next two weeks' effluent nitrogen. This finds a local optimum, and proves no other.
"""

from supervisor.studies.harness import effluent
from supervisor.studies.kinds import find_scenario, load_scenario
from supervisor.studies.sbr import scored

AHEAD_CYCLES = 28
PASSES = 1


def after(start, ranks):
    tank = start.copy()
    for rank in ranks:
        tank.write(f"{tank.name}.PatternNumberSetpoint", rank)
        tank.run_fixed(tank.config.cycle_min * 60)
    return tank


def improve(tank, schedule, ranks):
    for at, rank in enumerate(schedule):
        ahead = schedule[at + 1 : at + AHEAD_CYCLES]
        near = [each for each in (rank, rank - 1, rank + 1) if each in ranks]
        kg = {each: after(tank, [each, *ahead]).totals()["effluent_tn_kg"] for each in near}
        schedule[at] = min(kg, key=kg.get)
        tank = after(tank, [schedule[at]])


def main():
    study = load_scenario(find_scenario("sbr-season"), {})
    ladder = study.ladder
    fixed = {rank: study.fixed(ladder[rank]).figures["effluent_tn"] for rank in ladder.ranks}
    best = min(fixed, key=fixed.get)
    start, foreseen = study.tank(ladder.patterns, best), study.foresight(best)
    schedule = [ladder.nearest(air_min) for air_min in foreseen.each("aeration_minutes", scored)]
    for number in range(PASSES + 1):
        if number:
            improve(start, schedule, ladder.ranks)
        tn = effluent(after(start, schedule).totals())["effluent_tn"]
        print(f"pass {number}: T-N {tn:.3f} mg/L, {1 - tn / fixed[best]:.1%} below best-fixed")


if __name__ == "__main__":
    main()
