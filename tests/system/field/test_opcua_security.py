"""Encrypted connections, logins and secrets."""

import asyncio
import json
import logging
from datetime import UTC, datetime, timedelta

import pytest
import tomli_w
from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto import uacrypto
from asyncua.crypto.permission_rules import User, UserRole
from cryptography import x509
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, load_pem_private_key

from drivers.opcua import connection, session
from drivers.opcua.connection import discover
from drivers.opcua.probe import make_identity
from drivers.pki.certificates import fingerprint, read_certificate
from drivers.reading import Status
from supervisor.config.opcua import OpcUaConfig
from supervisor.opcua.access.identity import load_identity
from tests.support import until
from tests.system.field.cable import Cable
from tests.system.field.ua_plc import double
from tests.system.field.waits import shows, write

PASSWORD = "correct hörse battery"
TAGS = {"DO": {"node": "s=DO"}}


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pki")
    for name, uri in {
        "server": "urn:freeopcua:python:server",
        "client": "urn:nitropilot:client",
        "user": "urn:example:user",
    }.items():
        make_identity(folder / f"{name}.der", folder / f"{name}.pem", uri)
    return folder


class Users:
    def __init__(self, pki):
        self.certificate = read_certificate(pki / "user.der").public_bytes(Encoding.DER)
        self.attempts = 0

    def get_user(self, _server, username=None, password=None, certificate=None):
        self.attempts += 1
        known = (username, password) == ("ada", PASSWORD) or certificate == self.certificate
        return User(role=UserRole.User) if known else None


@pytest.fixture
def offered():
    return ["Basic256Sha256_SignAndEncrypt"]


@pytest.fixture
async def users(plc, pki, offered):
    async def secure(server):
        await server.load_certificate(pki / "server.der")
        await server.load_private_key(pki / "server.pem")
        server.set_security_policy([ua.SecurityPolicyType[name] for name in offered])

    users = Users(pki)
    await plc.start({"DO": double(1.5)}, prepare=secure, users=users)
    return users


@pytest.fixture
def keys(plc, pki, monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", PASSWORD)
    return plc.keys(
        security="Basic256Sha256",
        certificate=str(pki / "client.der"),
        private_key=str(pki / "client.pem"),
        server_certificate=str(pki / "server.der"),
    )


BY_NAME = {"username": "ada", "password_env": "PLC_PASSWORD"}


async def test_a_password_is_neither_on_the_wire_nor_in_a_log(plc, users, keys, drive, caplog):
    caplog.set_level(logging.DEBUG)
    async with Cable(plc.port) as cable:
        driver = drive(keys | BY_NAME | {"endpoint": f"opc.tcp://127.0.0.1:{cable.port}"}, TAGS)
        await shows(driver, DO=1.5)
        assert await write(driver, DO=2.5) == ""
    assert b"battery" not in cable.sent
    client_log = [r.getMessage() for r in caplog.records if ".server" not in r.name]
    assert "battery" not in f"{client_log}{vars(driver)}"


async def test_login_by_certificate_or_by_a_file_from_notepad(users, keys, pki, drive, tmp_path):
    (tmp_path / "secret").write_bytes(f"{PASSWORD}\r\n".encode("utf-16"))
    for login in (
        {"user_certificate": pki / "user.der", "user_private_key": pki / "user.pem"},
        {"username": "ada", "password_file": tmp_path / "secret"},
    ):
        await shows(drive(keys | login, TAGS), DO=1.5)


async def test_the_channel_is_renewed_without_a_break(users, keys, drive, monkeypatch):
    open_channel, renewals = session.Client.open_secure_channel, []

    async def counted(client, renew=False):
        await open_channel(client, renew)
        renewals.extend([client] * renew)

    monkeypatch.setattr(session.Client, "open_secure_channel", counted)
    monkeypatch.setattr(session, "_RENEW_AT", 1e-5)
    driver = drive(keys | BY_NAME, TAGS)
    await until(lambda: len(renewals) > 2)
    assert await write(driver, DO=2.5) == ""
    assert driver.health().errors == 0


async def test_a_failed_connection_says_why(plc, users, keys, pki, drive, monkeypatch):
    monkeypatch.setenv("WRONG", "hunter2")
    monkeypatch.setattr(connection, "_HANDSHAKE_S", 0)  # this server meets a wrong key with silence
    drivers = {
        "refused the login": drive(keys | {"username": "ada", "password_env": "WRONG"}, TAGS),
        'no endpoint for security = "None"': drive(plc.keys(), TAGS),
        f"its certificate is {fingerprint(read_certificate(pki / 'server.der'))}": drive(
            keys | BY_NAME | {"server_certificate": pki / "user.der", "timeout_s": 0.5}, TAGS
        ),
    }
    for cause, driver in drivers.items():
        await until(lambda: cause in driver.health().reason)  # noqa: B023
        assert driver.readings()["DO"].status is Status.NO_COMMUNICATION
        assert "hunter2" not in driver.health().reason
    assert users.attempts == 1


async def test_a_certificate_for_another_uri_is_refused_showing_both(keys, drive):
    with pytest.raises(ValueError, match=r"devices\.plc.*urn:nitropilot:client.*urn:plant:7"):
        drive(keys | {"application_uri": "urn:plant:7"}, TAGS)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"username": "ada", "password_env": "hunter2"}, "`password_env` names is unset"),
        ({"username": "ada", "password_file": "hunter2"}, "cannot read the `password_file`"),
        ({"private_key": "user.pem"}, "is not the key of"),
        ({"private_key": "user.der"}, "is not a private key"),
        ({"certificate": "user.pem"}, "is not a certificate"),
        ({"server_certificate": "absent.der"}, "is missing"),
    ],
)
async def test_missing_secrets_are_named_before_connecting(
    keys, pki, drive, monkeypatch, change, message
):
    monkeypatch.chdir(pki)
    with pytest.raises(ValueError, match=message) as error:
        drive(keys | change, TAGS)
    assert "hunter2" not in str(error.value)


def test_a_key_made_in_the_installers_folder_is_readable_by_its_group(tmp_path):
    tmp_path.chmod(0o2750)
    make_identity(tmp_path / "pki/own.der", tmp_path / "pki/own.pem", "urn:example")
    assert (tmp_path / "pki/own.pem").stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize("typed", [73519046, 7351.9046, "7351 9046!"])
@pytest.mark.parametrize("key", ["password", "password_env", "password_file", "passwd"])
def test_a_password_typed_into_the_configuration_is_not_repeated(keys, cli, tmp_path, key, typed):
    device = keys | {"username": "plant", key: typed}
    tags = {"DO": {"device": "plc", "node": "s=DO"}}
    path = tmp_path / "plant.toml"
    path.write_text(
        tomli_w.dumps({"plant": {"name": "P"}, "devices": {"plc": device}, "tags": tags})
    )
    done = cli("probe", path)
    assert done.status == 2 and key in done.err.replace(str(tmp_path), "")
    assert "7351" not in (done.out + done.err).replace(str(tmp_path), "")


async def test_probe_pairs_with_a_server(users, keys, pki, cli, tmp_path):
    files = {"certificate": "own.der", "private_key": "own.pem", "server_certificate": "plc.der"}
    path = plant_file(tmp_path, keys | BY_NAME | files)
    unpaired = await asyncio.to_thread(cli, "probe", path)
    assert (unpaired.status, "--pair" in unpaired.err) == (2, True)

    paired = await asyncio.to_thread(cli, "probe", path, "--pair", "--json")
    assert json.loads(paired.out)["tags"]["DO"]["value"] == 1.5
    assert fingerprint(read_certificate(pki / "server.der")) in paired.err
    assert (tmp_path / "own.pem").stat().st_mode & 0o777 == 0o600

    key = (tmp_path / "own.pem").read_bytes()
    again = await asyncio.to_thread(cli, "probe", path, "--pair")
    assert (again.status, again.err, (tmp_path / "own.pem").read_bytes()) == (0, "", key)


def plant_file(folder, device):
    tags = {"DO": {"device": "plc", "node": "s=DO"}}
    plant = {"plant": {"name": "P"}, "devices": {"plc": device}, "tags": tags}
    (folder / "plant.toml").write_text(tomli_w.dumps(plant))
    return folder / "plant.toml"


@pytest.mark.parametrize(
    "offered",
    [
        ["Aes128Sha256RsaOaep_SignAndEncrypt"],
        ["Aes256Sha256RsaPss_SignAndEncrypt", "Basic256Sha256_Sign"],
        ["Aes256Sha256RsaPss_Sign"],
        ["Basic256Sha256_Sign"],
    ],
    ids=lambda names: names[0],
)
async def test_a_server_with_other_policies_or_signing_alone(plc, users, keys, drive, offered):
    async with Cable(plc.port) as cable:
        driver = drive(keys | BY_NAME | {"endpoint": f"opc.tcp://127.0.0.1:{cable.port}"}, TAGS)
        await shows(driver, DO=1.5)
        assert await write(driver, DO=2.5) == ""
        assert driver.health().errors == 0
    assert b"battery" not in cable.sent
    assert (b"ada" in cable.sent and b"Session1" in cable.sent) == offered[0].endswith("_Sign")


@pytest.mark.parametrize("offered", [["Basic256Sha256_Sign"]])
async def test_signing_alone_can_be_refused_and_never_shows_a_password(plc, users, keys, drive):
    strict = drive(keys | {"security_mode": "SignAndEncrypt"}, TAGS)
    await until(lambda: "in a mode that is allowed" in strict.health().reason)
    for policy in plc.server.iserver.endpoints[0].UserIdentityTokens:
        policy.SecurityPolicyUri = "http://opcfoundation.org/UA/SecurityPolicy#None"
    careful = drive(keys | BY_NAME, TAGS)
    await until(lambda: "wants the password unencrypted" in careful.health().reason)
    assert users.attempts == 0


@pytest.mark.parametrize("offered", [["Basic256Sha256_SignAndEncrypt", "Basic256Sha256_Sign"]])
async def test_a_forged_list_of_endpoints_does_not_turn_encryption_off(
    plc, users, keys, drive, monkeypatch
):
    async def signing_only(device):
        endpoints = await discover(device)
        return [each for each in endpoints if each.SecurityMode == ua.MessageSecurityMode.Sign]

    monkeypatch.setattr(connection, "discover", signing_only)
    async with Cable(plc.port) as cable:
        driver = drive(keys | BY_NAME | {"endpoint": f"opc.tcp://127.0.0.1:{cable.port}"}, TAGS)
        await shows(driver, DO=1.5)
    assert b"\x03\x00\x00\x00ada" not in cable.sent


async def test_a_server_whose_clock_is_decades_behind_accepts_our_certificate(
    plc, users, keys, drive
):
    async def check_dates(certificate, _):
        if certificate.not_valid_before_utc > datetime(1990, 1, 1, tzinfo=UTC):
            raise ServiceError(ua.StatusCodes.BadCertificateTimeInvalid)

    plc.server.set_certificate_validator(check_dates)
    await shows(drive(keys | BY_NAME, TAGS), DO=1.5)


async def test_an_expired_certificate_that_is_not_strict_der_pairs_with_a_warning(
    plc, pki, keys, cli, tmp_path, monkeypatch
):
    key = load_pem_private_key((pki / "server.pem").read_bytes(), None)
    name, start = read_certificate(pki / "server.der").subject, datetime(2012, 1, 1, tzinfo=UTC)
    strict = (
        x509.CertificateBuilder(name, name, key.public_key(), 7, start, start + timedelta(366))
        .add_extension(x509.BasicConstraints(False, None), True)
        .sign(key, SHA256())
    )
    exact = strict.public_bytes(Encoding.DER)
    loose = exact.replace(bytes.fromhex("551d130101ff"), bytes.fromhex("551d13010100"))
    with pytest.raises(ValueError):
        x509.load_der_x509_certificate(loose)
    encode = uacrypto.der_from_x509
    monkeypatch.setattr(uacrypto, "der_from_x509", lambda c: loose if c is strict else encode(c))

    async def secure(server):
        await server.load_private_key(pki / "server.pem")
        server.iserver.certificate = strict
        server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])

    await plc.start({"DO": double(1.5)}, prepare=secure, users=Users(pki))
    path = plant_file(tmp_path, keys | BY_NAME | {"server_certificate": "plc.der"})
    checked = cli("check", path)
    assert checked.status == 0 and "plc.der is missing" in checked.out
    paired = await asyncio.to_thread(cli, "probe", path, "--pair", "--json")
    assert json.loads(paired.out)["tags"]["DO"]["value"] == 1.5
    assert (tmp_path / "plc.der").read_bytes() == loose
    assert "plc.der expired on 2013-01-01" in paired.err
    assert "plc.der expired on 2013-01-01" in cli("check", path).out


async def test_a_renewed_certificate_is_taken_up_once_it_is_paired_again(
    plc, users, keys, pki, drive, cli, tmp_path, monkeypatch
):
    async def renewed(server):
        await server.load_certificate(tmp_path / "new.der")
        await server.load_private_key(tmp_path / "new.pem")
        server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])

    pinned = tmp_path / "plc.der"
    pinned.write_bytes((pki / "server.der").read_bytes())
    keys |= BY_NAME | {"server_certificate": str(pinned)}
    monkeypatch.setattr(connection, "_HANDSHAKE_S", 0)  # this server meets a wrong key with silence
    driver = drive(keys | {"timeout_s": 1}, TAGS)
    await shows(driver, DO=1.5)
    await plc.stop()
    make_identity(tmp_path / "new.der", tmp_path / "new.pem", "urn:freeopcua:python:server")
    await plc.start({"DO": double(2.5)}, prepare=renewed, users=users)
    pinned.unlink()  # which must not make the service trust whatever it is offered
    await until(lambda: "delete that file and run" in driver.health().reason)
    assert driver.readings()["DO"].status is Status.NO_COMMUNICATION
    paired = await asyncio.to_thread(cli, "probe", plant_file(tmp_path, keys), "--pair")
    assert paired.status == 0
    await shows(driver, DO=2.5)


async def test_a_certificate_made_in_1970_is_in_date_once_the_clock_is_set(
    plc, users, keys, drive, tmp_path, monkeypatch
):
    class Unset(datetime):
        @classmethod
        def now(cls, zone):
            return datetime(1970, 1, 3, tzinfo=zone)

    async def check_dates(certificate, _):
        if certificate.not_valid_after_utc < datetime(2045, 1, 1, tzinfo=UTC):
            raise ServiceError(ua.StatusCodes.BadCertificateTimeInvalid)

    monkeypatch.setattr("drivers.pki.certificates.datetime", Unset)
    files = {"certificate": tmp_path / "own.der", "private_key": tmp_path / "own.pem"}
    make_identity(*files.values(), "urn:nitropilot:client")
    plc.server.set_certificate_validator(check_dates)
    await shows(drive(keys | BY_NAME | files, TAGS), DO=1.5)
    assert load_identity(OpcUaConfig(), tmp_path).certificate.not_valid_after_utc.year > 2045
