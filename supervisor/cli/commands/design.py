"""`nitropilot design`: sizes a plant."""

from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from inspect import Signature, signature
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from supervisor.cli.options import group
from supervisor.cli.results import AsJson, show
from supervisor.engineering.anammox_design import AnammoxDesign
from supervisor.engineering.design import option_of
from supervisor.engineering.discs import DiscsDesign
from supervisor.engineering.sbr_design import SbrDesign
from supervisor.errors import InputError


def _with_design_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's first parameter, a design, with an option for each of its fields."""
    design, *own = signature(command).parameters.values()
    kind = design.annotation

    @wraps(command)
    def run(**values: Any) -> None:
        command(kind(**{each.name: values.pop(each.name) for each in fields(kind)}), **values)

    options = []
    for each, parameter in zip(fields(kind), signature(kind).parameters.values(), strict=True):
        option = Option(option_of(each), help=each.metadata["help"])
        options.append(parameter.replace(annotation=Annotated[each.type, option]))
    run.__signature__ = Signature(options + own)  # type: ignore[attr-defined]
    return run


@_with_design_options
def sbr(
    plant: SbrDesign,
    *,
    starter: Annotated[
        Path | None, Option(metavar="FILE", help="Write a configuration for one tank.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Size the cycle and the tanks of a sequencing batch reactor."""
    notes = []
    if plant.aeration_h > 0.6 * plant.react_h:
        notes.append("Air takes most of the react time. To remove nitrate, give fewer --cycles.")
    if starter:
        from supervisor.cli.sbr_starter import starter_text

        text = starter_text(plant)
        try:
            with starter.open("x", encoding="utf-8") as file:
                file.write(text)
        except OSError as error:
            raise InputError(f"{starter}: {error.strerror}. Give --starter a new file.") from None
        notes.append(f"Wrote {starter}. Put in your PLC's addresses, then run `nitropilot check`.")
    show(plant.result(), as_json, notes)


@_with_design_options
def anammox(plant: AnammoxDesign, *, as_json: AsJson = False) -> None:
    """Size a two-stage partial nitritation and anammox line."""
    unjudged = [f"--{name}" for name in ("bod", "ss") if getattr(plant, name) is None]
    notes = [f"Give {' and '.join(unjudged)} to judge pretreatment."] if unjudged else []
    show(plant.result(), as_json, notes)


@_with_design_options
def rbc(plant: DiscsDesign, *, as_json: AsJson = False) -> None:
    """Size the discs of a rotating disc contactor."""
    show(plant.result(), as_json)


design = group("Size a plant.", sbr, anammox, rbc)
