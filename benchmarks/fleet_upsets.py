"""`demand` on the plants of aeration-fleet when things go wrong.

    python benchmarks/fleet_upsets.py faults    # one sensor fails in the sixth and seventh weeks
    python benchmarks/fleet_upsets.py upsets    # a winter at 10 °C, and a doubled load

The exit status is 1 if a run misses its aim.
"""

import argparse
import itertools
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor
from statistics import fmean

from simulators.influent import Curve
from simulators.sensors import Fault
from supervisor.studies.fleet import CAUTIOUS
from supervisor.studies.fleet_runs import Kit, rig_for, run_rig, run_timer
from supervisor.studies.harness import name_of
from supervisor.studies.kinds import find_scenario, load_scenario

DRIFT_PER_DAY = {"DO": 0.5, "NH4": 2.0, "NO3": 2.0, "Temperature": 1.5}
SENSORS = {"demand": tuple(DRIFT_PER_DAY), "demand-do-only": ("DO", "Temperature")}
LEAD_IN_DAYS, FAULT_DAYS = 36, 14
WINTER = Curve(points=((0, 25), (14, 10)))
WINTER_DAYS, DOUBLED_DAYS = 40, 16
# A culture that is being lost dwindles, whereas one that is only stretched holds its number.
FEWEST_NITRIFIERS = 0.5


def faults_of(sensor, start_d):
    size = DRIFT_PER_DAY[sensor]
    kinds = {
        "stuck": ("stuck", None),
        "at zero": ("stuck", 0.0),
        "up": ("drift", size),
        "down": ("drift", -size),
        "slowly down": ("drift", -size / 8),
        "lost": ("lost", None),
    }
    return {
        f"{sensor} {name}": Fault(sensor=sensor, kind=kind, start_d=start_d, size=size)
        for name, (kind, size) in kinds.items()
    }


def keeps_limits(requests, config):
    """Whether each switch between on and off, within a react phase, waited its least time."""
    spells = [(request, len(list(run))) for request, run in itertools.groupby(requests)]
    least = {1: config.least_off_min, 2: config.least_on_min}
    return all(
        minutes >= least[request]
        for (before, _), (request, minutes), (after, _) in zip(
            spells, spells[1:], spells[2:], strict=False
        )
        if request in least and before == after == 3 - request
    )


def alarms_of(run):
    return " ".join(map(name_of, run.raised))


def week_with(rig, fault, answer):
    requests, values = [], rig.engine.values

    def note(_):
        reacting = "T1.Phase" not in values or values["T1.Phase"].value == 2
        requests.append(values["T1.AirRequest"].value if reacting else None)

    rig.unit.inject(fault)
    run = run_rig(rig, FAULT_DAYS, Kit(), seed=0, each=note)
    kept = keeps_limits(requests, rig.unit.config)
    answer.send((fmean(run.each("effluent_tn")), kept, alarms_of(run)))


def faults(study, plant, only):
    baseline = study.baseline(plant)
    start = min(LEAD_IN_DAYS, study.whole_days - FAULT_DAYS)
    cautious = fmean(baseline.runs[CAUTIOUS].each("effluent_tn")[start : start + FAULT_DAYS])
    rows = []
    for strategy, sensors in SENSORS.items():
        rig = rig_for(baseline, strategy, 60, study.aeration)
        run_rig(rig, start, Kit(), seed=0)
        for name, fault in (each for s in sensors for each in faults_of(s, start).items()):
            if only and name not in only:
                continue
            # Each fault gets a process, and so its own copy of the plant and the engine.
            ours, theirs = multiprocessing.Pipe()
            child = multiprocessing.get_context("fork").Process(
                target=week_with, args=(rig, fault, theirs)
            )
            child.start()
            theirs.close()
            tn, kept, alarms = ours.recv()
            child.join()
            said = f"T-N {tn:5.2f}, cautious-timer {cautious:5.2f}; {alarms}"
            rows.append((f"{strategy}, {name}", tn / cautious, tn < cautious and kept, said))
    return rows


def upsets(study, plant, only):
    baseline = study.baseline(plant)
    sewage = plant.config.influent
    doubled = tuple((day, load * (2 if day > 4 else 1)) for day, load in sewage.load.points)
    cases = {
        "winter": ({"temperature": WINTER}, WINTER_DAYS),
        "doubled load": (
            {"load": sewage.load.model_copy(update={"points": doubled})},
            DOUBLED_DAYS,
        ),
    }
    rows = []
    for name, (change, days) in cases.items():
        if only and name not in only:
            continue
        config = plant.config.model_copy(update={"influent": sewage.model_copy(update=change)})
        upset = baseline._replace(plant=plant._replace(config=config))
        on_timer = run_timer(upset.plant.tank(upset.cautious, upset.start), days)
        timer_nh4 = fmean(on_timer.each("effluent_nh4")[-7:])
        for strategy in SENSORS:
            run = run_rig(rig_for(upset, strategy, 60, study.aeration), days, Kit(), seed=0)
            fewest, nh4 = run.figures["fewest_nitrifiers"], fmean(run.each("effluent_nh4")[-7:])
            said = (
                f"fewest nitrifiers {fewest:.2f}; last week's NH4 {nh4:.1f},"
                f" cautious-timer {timer_nh4:.1f}; {alarms_of(run)}"
            )
            rows.append((f"{strategy}, {name}", 1 - fewest, fewest >= FEWEST_NITRIFIERS, said))
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trial", choices=("faults", "upsets"))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--plants", type=int, nargs="*", help="by number; all unless given")
    parser.add_argument("--only", nargs="*", help='cases, such as "NH4 up" or "winter"')
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    study = load_scenario(find_scenario("aeration-fleet"), {"seed": options.seed})
    plants = dict(enumerate(study.plants(), 1))
    numbers = options.plants or list(plants)
    trial, worst, missed, runs = {"faults": faults, "upsets": upsets}[options.trial], {}, 0, 0
    with ProcessPoolExecutor(options.workers) as pool:
        jobs = [pool.submit(trial, study, plants[number], options.only) for number in numbers]
        for number, job in zip(numbers, jobs, strict=True):
            for case, badness, met, said in job.result():
                line = f"{case:34} plant {number:2} {'  ' if met else 'NO'} {said}"
                print(line, flush=True)
                worst[case] = max(worst.get(case, (badness, line)), (badness, line))
                missed, runs = missed + (not met), runs + 1
    print("\nThe worst plant of each case:", *(line for _, line in worst.values()), sep="\n")
    print(f"{runs - missed} of {runs} runs met their aim.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
