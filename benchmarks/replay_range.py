"""Does the saving that `replay` states from a week's log hold the closed-loop saving?

    nitropilot study aeration-fleet --json > fleet.json
    python benchmarks/replay_range.py fleet.json --logs logs/

Each plant of the fleet is logged on the timer that it was found on. Finding those timers takes
most of the time, so the logs are kept: with other numbers in `replay_savings.py`, a second run
takes seconds. Empty the folder when the fleet or its seed changes.
"""

import argparse
import contextlib
import csv
import io
import json
from collections import Counter
from datetime import datetime, timedelta
from pathlib import Path

from supervisor.cli.main import main as nitropilot
from supervisor.engineering.numbers import DAY_MIN
from supervisor.studies.fleet import CAUTIOUS, FleetStudy
from supervisor.studies.fleet_plants import NAME, FleetPlant
from supervisor.studies.kinds import find_scenario, load_scenario

STRATEGIES = {"timer": "timer", "do": "demand-do-only", "analysers": "demand"}  # by step
SIGNALS = ("DO", "Blower", "NH4", "NO3", "Phase")
LOGS = {
    "DO and blower": ("--blower", "Blower"),
    "DO alone": (),
    "with analysers": ("--blower", "Blower", "--nh4", "NH4", "--no3", "NO3"),
}


def write_week(study: FleetStudy, plant: FleetPlant, path: Path) -> None:
    baseline = study.baseline(plant)
    tank, rows = plant.tank(baseline.cautious, baseline.start), []
    names = [name for name in SIGNALS if name != "Phase" or plant.react_min]
    for minute in range(7 * DAY_MIN + 1):
        signals = tank.read()
        moment = datetime.fromisoformat("2024-01-01") + timedelta(minutes=minute)
        rows.append([moment, *(round(signals[f"{NAME}.{name}"], 2) for name in names)])
        tank.advance(60)
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([["Time", *names], *rows])


def stated(path: Path, *options: str) -> dict[str, tuple[float, float]]:
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
        nitropilot(["replay", str(path), "--do", "DO", "--json", *options])
    savings = json.loads(printed.getvalue())["savings"]
    return {each["step"]: (each["least_saving"], each["most_saving"]) for each in savings}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("result", type=Path, help="The study's saved JSON.")
    parser.add_argument("--logs", type=Path, required=True, help="A folder for the weeks' logs.")
    parser.add_argument("--scenario", default="aeration-fleet", help="As given to `study`.")
    given = parser.parse_args()
    result = json.loads(given.result.read_text())
    runs, asked = result["runs"], {key: result[key] for key in ("seed", "days")}
    study = load_scenario(find_scenario(given.scenario), asked)
    assert isinstance(study, FleetStudy)
    given.logs.mkdir(exist_ok=True)

    held, tried = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
    print(f"{'Plant':6}{'Log':16}{'Step':11}{'Saved, %':>9}  Stated")
    for number, plant in enumerate(study.plants(), 1):
        if not (path := given.logs / f"plant{number}.csv").exists():
            write_week(study, plant, path)
        found_min = runs[f"{number} {CAUTIOUS}"]["aeration_minutes"]
        for log, options in LOGS.items():
            ranges = stated(path, *options, *(("--phase", "Phase") if plant.react_min else ()))
            for step, strategy in STRATEGIES.items():
                if (run := runs.get(f"{number} {strategy}")) is None:
                    continue
                saved, span = 100 * (1 - run["aeration_minutes"] / found_min), ranges.get(step)
                holds = span is not None and span[0] <= saved <= span[1]  # no range is a miss
                held[log, step] += holds
                tried[log, step] += 1
                print(
                    f"{number:<6}{log:16}{step:11}{saved:9.1f}  {span}{'' if holds else '  miss'}"
                )
    for (log, step), count in tried.items():
        print(f"{log}, {step}: the range holds for {held[log, step]} of {count} plants")


if __name__ == "__main__":
    main()
