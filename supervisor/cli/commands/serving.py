"""The commands that run until they are stopped: the service, the simulator, and both together."""

import asyncio
import gc
import linecache
import logging
import shlex
import signal
import sys
from collections.abc import Coroutine
from contextlib import nullcontext, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

from typer import Argument, Option

from supervisor.cli.options import ConfigFile
from supervisor.config.toml import load_toml
from supervisor.errors import InputError, RunError, in_file
from supervisor.model.catalog import Severity, UserRole
from supervisor.model.live_plant import LivePlant
from supervisor.model.plant_state import EventKind, PlantState
from supervisor.service import logs
from supervisor.shipped import SHIPPED
from supervisor.translation import LANGUAGES

log = logging.getLogger("nitropilot")

_FASTEST_SERVICE = 6000
_FASTEST_SIMULATOR = 100_000
_STATUS_EVERY_S = 5.0


def _check_speed(speed: float) -> float:
    if not 1 <= speed <= _FASTEST_SERVICE:
        raise InputError(f"--speed is {speed:g}; give 1 to {_FASTEST_SERVICE}")
    return speed


Speed = Annotated[
    float, Option(help="Plant seconds per real second, for a simulator.", callback=_check_speed)
]
Port = Annotated[int, Option(min=1, max=65535)]
AnyPort = Annotated[int, Option(min=0, max=65535, help="0 takes a free one.")]


def run(config: ConfigFile, speed: Speed = 1.0) -> None:
    """Run the service until Ctrl-C or SIGTERM."""
    from supervisor.config.load import load_config
    from supervisor.config.review import check_simulated, warnings
    from supervisor.service.service import Service
    from supervisor.service.systemd import Notifier

    loaded = load_config(config)
    with in_file(config):
        if speed != 1:
            check_simulated(loaded)
        service = Service(loaded, speed)
    logs.configure()
    for warning in warnings(loaded):
        log.warning("%s", warning)
    notifier = Notifier()
    service.listen(_log_events)

    async def serve() -> None:
        async with service:
            settle_memory()
            service.each_cycle = notifier.watchdog
            notifier.allow_cycle(service.period_s)
            notifier.ready()
            log.info("Ready: %s", loaded.plant.name)
            try:
                await asyncio.Event().wait()
            finally:
                notifier.stopping()

    _run_until_stopped(serve())


def sim(
    file: Annotated[
        Path | None, Argument(help="A simulated plant; the demo's unless given.")
    ] = None,
    speed: Annotated[float, Option(help="Plant seconds per real second.")] = 1,
    modbus_port: AnyPort = 5020,
    opcua_port: AnyPort = 4841,
    slmp_port: Annotated[
        int | None, Option(min=0, max=65535, help="Serve SLMP too; 0 takes a free one.")
    ] = None,
    seed: Annotated[int | None, Option(help="For noise and storms.")] = None,
    retrofit: Annotated[
        bool, Option("--retrofit", help="Two tanks whose PLC knows nothing of nitropilot.")
    ] = False,
    ditch: Annotated[bool, Option("--ditch", help="A ditch on a 24-hour timer.")] = False,
) -> None:
    """Serve a simulated plant over Modbus TCP, OPC UA and SLMP, on loopback."""
    from simulators.plant import Plant, PlantConfig
    from simulators.plc.ordinary import OrdinaryPlant
    from simulators.plc.soft_plc import HOST, PortError, SoftPlc

    if not 0 < speed <= _FASTEST_SIMULATOR:
        raise InputError(
            f"--speed is {speed:g}; give a number above 0 and up to {_FASTEST_SIMULATOR}"
        )
    if modbus_port == opcua_port != 0:
        raise InputError(f"--modbus-port and --opcua-port are both {opcua_port}; change one")
    if retrofit + ditch + bool(file) > 1:
        option = "--retrofit" if retrofit else "--ditch"
        raise InputError(f"{option} is a plant of its own; give either that or a file")
    shipped = SHIPPED / "simulators" / ("ditch.toml" if ditch else "demo.toml")
    config = load_toml(file or shipped, PlantConfig)
    if seed is not None:
        config = config.model_copy(update={"seed": seed})
    logs.configure()

    async def serve() -> None:
        plant = OrdinaryPlant(config.seed) if retrofit else Plant(config)
        try:
            async with SoftPlc(plant, speed, modbus_port, opcua_port, slmp_port) as plc:
                slmp = "" if plc.slmp_port is None else f"; SLMP {HOST}:{plc.slmp_port}"
                print(
                    f"Ready: {', '.join(plant.units)} at speed {speed:g}; "
                    f"Modbus TCP {HOST}:{plc.modbus_port}; OPC UA {plc.opcua_url}{slmp}",
                    flush=True,
                )
                await asyncio.Event().wait()
        except PortError as error:
            flags = "--slmp-port" if "SLMP" in str(error) else "--modbus-port or --opcua-port"
            raise RunError(f"{error}; choose another with {flags}") from None

    _run_until_stopped(serve())


def demo(
    speed: Speed = 1200,
    data_dir: Annotated[
        Path | None, Option(help="Keep state and history here, not in a temporary folder.")
    ] = None,
    opcua_port: Port = 4840,
    modbus_port: Port = 5020,
    http_port: Port = 8080,
    language: Annotated[str, Option(help="Of the page and OPC UA: en or ja.")] = "en",
    operate: Annotated[
        bool, Option("--operate", help="Let the operator log in to the page and act on it.")
    ] = False,
) -> None:
    """Run a simulated plant and the service together, on loopback, in Auto."""
    if len({opcua_port, modbus_port, http_port}) < 3:
        raise InputError("--opcua-port, --modbus-port and --http-port must all differ")
    if language not in LANGUAGES:
        raise InputError(f"--language is {language}; give {' or '.join(LANGUAGES)}")
    logs.configure()

    async def serve(folder: Path) -> None:
        from simulators.plc.soft_plc import HOST, PortError
        from supervisor.cli.demo_plant import config_for, soft_plc
        from supervisor.cli.live_view import show_live
        from supervisor.service.service import Service
        from supervisor.store.access.users import Users

        plc = soft_plc(speed, modbus_port)
        # The plant waits for the service, so that the first cycle is seen whole.
        plc.running = False
        try:
            await plc.start()
            config = config_for(plc, folder, opcua_port, http_port, language, operate)
            async with Service(config, speed) as service:
                secret = await asyncio.to_thread(Users(folder).reset, "operator", UserRole.operator)
                settle_memory()
                plc.running = True
                header = (
                    f"Page http://{HOST}:{http_port}   Soft PLC (Modbus TCP) {HOST}:{modbus_port}",
                    f"OPC UA opc.tcp://{HOST}:{opcua_port}   login: operator / {secret}",
                    f"To trust a refused client: nitropilot cert trust {shlex.quote(str(folder))}",
                )
                await (show_live if sys.stdout.isatty() else _show_lines)(service, header)
        except PortError as error:
            raise RunError(f"{error}; choose another with --modbus-port") from None
        finally:
            await plc.stop()

    with nullcontext(data_dir) if data_dir else TemporaryDirectory(prefix="nitropilot-") as folder:
        _run_until_stopped(serve(Path(folder)))


async def _show_lines(live_plant: LivePlant, header: tuple[str, ...]) -> None:
    print(*header, sep="\n", flush=True)
    live_plant.listen(_log_events)
    log.info("Ready: %s", live_plant.catalog.plant_name)
    while True:
        await asyncio.sleep(_STATUS_EVERY_S)
        values = live_plant.plant_state.values
        shown = ("SBR1.Pattern", "SBR1.TimeRatio", "PNA1.NitriteRatio", "PNA1.BypassFlowSetpoint")
        names = (*shown, "OD1.AirDemand", "OD1.NH4")
        words = (f"{n}={values[n].value:.3g}" if values[n].good else f"{n}=--" for n in names)
        log.info("%s", " ".join(words))


def _run_until_stopped(main: Coroutine[Any, Any, None]) -> None:
    """Ctrl-C or SIGTERM cancels `main`, once, so that a second cannot cut its clean-up short."""

    async def supervised() -> None:
        task = asyncio.create_task(main)
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(
                number, lambda: task.cancelling() or task.cancel()
            )
        with suppress(asyncio.CancelledError):
            await task

    asyncio.run(supervised())


def settle_memory() -> None:
    """Exempt what start-up has built from garbage collection, whose passes would delay cycles."""
    linecache.clearcache()  # pydantic has read the source for the keys' descriptions
    gc.collect()
    gc.freeze()
    # Each poll's readings are freed by the next, so making them must not set off a collection.
    gc.set_threshold(20_000)


def _log_events(plant_state: PlantState) -> None:
    for event in plant_state.events:
        level = logging.WARNING if event.severity >= Severity.MEDIUM else logging.INFO
        log.log(
            logging.DEBUG if event.kind is EventKind.WRITE else level,
            "%s %s: %s%s",
            event.kind,
            event.source,
            event.message,
            f" [{event.user}]" if event.user else "",
        )
