"""What a valid configuration will do, and what in it deserves a second look."""

from collections.abc import Iterator

from supervisor.config.model import Config
from supervisor.control.declare import Loop


def _loops(config: Config) -> Iterator[tuple[str, Loop, list[str]]]:
    for name, unit in config.units.items():
        for controller in unit.controllers():
            if loop := controller.declaration.loop:
                tags = [unit.roles[each.name] for each in loop.outputs if each.name in unit.roles]
                yield name if loop.main else f"{name}.{controller.declaration.name}", loop, tags


def summary(config: Config) -> Iterator[str]:
    yield (
        f"{config.plant.name}: devices {len(config.devices)}, tags {len(config.tags)},"
        f" units {len(config.units)}."
    )
    if config.plant.read_only:
        yield "The plant is read-only: nothing is written, not even a heartbeat."
    for name, loop, tags in _loops(config):
        yield f"  {name}: starts in {loop.mode.name}; outputs: {', '.join(tags) or 'none'}"


def warnings(config: Config) -> Iterator[str]:
    tags = config.polled_tags
    written = {tags[tag].device for _, _, outputs in _loops(config) for tag in outputs}
    for name, device in config.devices.items():
        if name in written and not device.heartbeat and not config.plant.read_only:
            yield (
                f"devices.{name} takes setpoints but has no `heartbeat`, so it cannot tell when"
                " the service has stopped."
            )
