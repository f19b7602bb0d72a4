"""Who may connect: `nitropilot user` and `nitropilot cert`."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal

import typer
from cryptography.x509 import Certificate

from drivers.pki import certificates
from supervisor.cli.options import group
from supervisor.config.opcua import OpcUaConfig
from supervisor.errors import InputError, RunError
from supervisor.model.catalog import UserRole
from supervisor.opcua.access.identity import certificate_file, load_identity, renew_identity
from supervisor.opcua.access.trust import TrustList
from supervisor.store.access.users import PASSWORD_LENGTH, Users, generate_password

Plant = Annotated[Path, typer.Argument(help="The plant's configuration file, or its data folder.")]
RoleName = Literal["viewer", "operator", "engineer"]
Name = Annotated[str, typer.Argument(help="The user's name.")]
Generate = Annotated[bool, typer.Option("--generate", help="Make a password up, and print it.")]

_ROLES = "A viewer reads, an operator also runs the plant, an engineer also sets limits and tuning."
_WHICH = "A certificate's file, or the start of its thumbprint as `cert list` shows it."


@contextmanager
def _administering(plant: Path) -> Iterator[tuple[Path, OpcUaConfig]]:
    """The data folder and the server's settings."""
    from supervisor.config.load import load_config

    try:
        if not plant.is_dir():
            config = load_config(plant)
            yield config.plant.data_dir, config.opcua or OpcUaConfig()
        elif any((plant / name).exists() for name in ("state.db", "users.json", "pki")):
            yield plant, OpcUaConfig()
        else:
            raise InputError(f"{plant} is no plant's data folder; give the configuration file")
    except OSError as error:
        mend = "; run this with sudo" if isinstance(error, PermissionError) else ""
        raise RunError(f"{error.filename or plant}: {error.strerror}{mend}") from None


def _new_password(generate: bool) -> str:
    """It is never an argument, which other users and the shell's history would see."""
    if generate:
        return generate_password()
    if sys.stdin.isatty():
        prompt = f"Password (at least {PASSWORD_LENGTH[0]} characters)"
        return str(typer.prompt(prompt, hide_input=True, confirmation_prompt=True))
    return sys.stdin.readline(2 * PASSWORD_LENGTH[1]).removeprefix("\ufeff").rstrip("\r\n")


def list_users(plant: Plant) -> None:
    """Show the users and their roles."""
    with _administering(plant) as (data_dir, _):
        accounts = Users(data_dir).all()
    for name, account in sorted(accounts.items()):
        print(f"{name:<24} {account.role}")
    if not accounts:
        print("There are no users. Add one with `nitropilot user add`.")


def add(
    plant: Plant,
    name: Name,
    role: Annotated[RoleName, typer.Option(help=_ROLES)],
    generate: Generate = False,
) -> None:
    """Add a user. The password is asked for, or read from standard input."""
    with _administering(plant) as (data_dir, _):
        users = Users(data_dir)
        users.check_new(name)
        users.add(name, UserRole[role], secret := _new_password(generate))
    print(f"Added {name} as {role}." + (f" Password: {secret}" if generate else ""))


def password(plant: Plant, name: Name, generate: Generate = False) -> None:
    """Change a user's password, which ends that user's sessions."""
    with _administering(plant) as (data_dir, _):
        users = Users(data_dir)
        users.get(name)
        users.set_password(name, secret := _new_password(generate))
    print(f"Changed the password of {name}." + (f" Password: {secret}" if generate else ""))


def role(plant: Plant, name: Name, role: Annotated[RoleName, typer.Argument(help=_ROLES)]) -> None:
    """Change a user's role, which ends that user's sessions."""
    with _administering(plant) as (data_dir, _):
        Users(data_dir).set_role(name, UserRole[role])
    print(f"The role of {name} is now {role}.")


def remove(plant: Plant, name: Name) -> None:
    """Remove a user, which ends that user's sessions."""
    with _administering(plant) as (data_dir, _):
        Users(data_dir).remove(name)
    print(f"Removed {name}.")


def _line(certificate: Certificate) -> str:
    uri = certificates.printable(certificates.uri_of(certificate))
    warning = "" if certificates.in_date(certificate) else "OUT OF DATE: "
    name, dates = certificates.name_of(certificate), certificates.dates_of(certificate)
    return f"{certificates.thumbprint(certificate)}  {name}  {uri}  {warning}{dates}"


def _find(which: str, trust_list: TrustList) -> Certificate:
    start = re.sub(r"[:\s]", "", which).lower()
    if Path(which).exists() or not re.fullmatch(r"[0-9a-f]{1,40}", start):
        try:
            return certificates.read_certificate(Path(which))
        except ValueError as error:
            raise InputError(str(error)) from None
    known = trust_list.trusted.certificates() + trust_list.rejected.certificates()
    found = {each for each in known if certificates.thumbprint(each).startswith(start)}
    if len(start) < 6 or len(found) > 1:
        raise InputError(f"{which} is too short to name a certificate; give more of the thumbprint")
    if not found:
        raise InputError(f"no certificate's thumbprint starts {which}; see `nitropilot cert list`")
    return found.pop()


def _the_waiting_one(trust_list: TrustList) -> Certificate:
    if not (waiting := trust_list.rejected.certificates()):
        raise InputError("no certificate is waiting; connect with the client once, then try again")
    if len(waiting) > 1 or not sys.stdin.isatty():
        lines = "".join(f"\n  {_line(each)}" for each in waiting)
        raise InputError(f"add the start of the thumbprint of the one to trust:{lines}")
    print(_line(waiting[0]))
    typer.confirm("Is that the thumbprint that your client shows?", abort=True)
    return waiting[0]


def list_certificates(plant: Plant) -> None:
    """Show the clients' certificates: those trusted, and those refused."""
    with _administering(plant) as (data_dir, _):
        trust_list = TrustList(data_dir)
        for title, folder in (("Trusted", trust_list.trusted), ("Rejected", trust_list.rejected)):
            lines = [_line(each) for each in folder.certificates()] or ["none"]
            print(f"{title}, in {folder.path}:", *lines, sep="\n  ")


def trust(
    plant: Plant,
    which: Annotated[str | None, typer.Argument(help=f"{_WHICH} Default: ask.")] = None,
) -> None:
    """Let a client connect. Its users must still log in."""
    with _administering(plant) as (data_dir, _):
        trust_list = TrustList(data_dir)
        certificate = _find(which, trust_list) if which else _the_waiting_one(trust_list)
        if not certificates.uri_of(certificate) or not certificates.has_fit_key(certificate):
            raise InputError(
                f"no client could connect with the certificate {certificates.name_of(certificate)}:"
                " it needs an application URI, and an RSA key of 2048 to 4096 bits"
            )
        trust_list.trust(certificate)
    print(f"Trusted: {_line(certificate)}")


def reject(plant: Plant, which: Annotated[str, typer.Argument(help=_WHICH)]) -> None:
    """Stop trusting a client, which ends its sessions."""
    with _administering(plant) as (data_dir, _):
        trust_list = TrustList(data_dir)
        trust_list.reject(certificate := _find(which, trust_list))
    print(f"Rejected: {_line(certificate)}")


def show(plant: Plant) -> None:
    """Show the server's own certificate, to compare with what a client is offered."""
    with _administering(plant) as (data_dir, config):
        certificate = load_identity(config, data_dir).certificate
    print(_line(certificate))
    print(f"Hosts: {', '.join(certificates.hosts_of(certificate))}")
    print(f"File: {certificate_file(config, data_dir)}")


def renew(
    plant: Plant,
    host: Annotated[
        list[str] | None,
        typer.Option(help="A name or address by which clients reach this PC. May be repeated."),
    ] = None,
) -> None:
    """Give the server a new key and certificate. Every client must then trust it anew."""
    with _administering(plant) as (data_dir, config):
        if config.certificate:
            raise InputError(f"{plant} names a certificate of your own; replace that file instead")
        renew_identity(config, data_dir, host or ())
    show(plant)
    print("It takes effect when the service is restarted.")


user = group(
    "Manage OPC UA users. Changes need no restart.", list_users, add, password, role, remove
)
cert = group(
    "Manage OPC UA certificates, and whom to trust.", list_certificates, trust, reject, show, renew
)
