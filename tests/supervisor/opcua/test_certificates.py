import pytest
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from drivers.pki import certificates
from supervisor.config.opcua import OpcUaConfig
from supervisor.errors import InputError
from supervisor.opcua.access import trust
from supervisor.opcua.access.identity import load_identity
from supervisor.opcua.access.trust import TrustList
from tests.system.opcua.rig import identity


@pytest.fixture
def data_dir(config_file):
    return config_file.parent / "data"


def test_the_first_start_makes_a_certificate_and_renewal_keeps_its_names(
    cli, config_file, data_dir
):
    first = load_identity(OpcUaConfig(endpoint="opc.tcp://edge.example:4840"), data_dir)
    assert load_identity(OpcUaConfig(), data_dir).certificate == first.certificate
    assert (data_dir / "pki/own/private.pem").stat().st_mode & 0o077 == 0
    assert certificates.thumbprint(first.certificate) in cli("cert", "show", config_file).out

    assert cli("cert", "renew", config_file, "--host", "opc.tcp://edge").status == 2
    assert cli("cert", "renew", config_file, "--host", "192.0.2.7").status == 0
    second = load_identity(OpcUaConfig(), data_dir)
    assert (second.uri, second.certificate != first.certificate) == (first.uri, True)
    assert {"edge.example", "192.0.2.7"} <= set(certificates.hosts_of(second.certificate))
    assert certificates.read_certificate(data_dir / "pki/own/nitropilot.der") == second.certificate


def test_a_uri_that_differs_from_the_certificates_is_said_at_start_with_both(
    cli, config_file, data_dir
):
    made_for = load_identity(OpcUaConfig(), data_dir).uri
    config_file.write_text(config_file.read_text() + 'application_uri = "urn:works:east"\n')
    with pytest.raises(InputError, match=f'"urn:works:east".*"{made_for}".*cert renew'):
        load_identity(OpcUaConfig(application_uri="urn:works:east"), data_dir)
    assert "urn:works:east" in cli("cert", "renew", config_file).out


def test_a_certificate_of_ones_own_must_come_with_its_key(tmp_path):
    config = OpcUaConfig(certificate=tmp_path / "ours.der", private_key=tmp_path / "ours.key")
    with pytest.raises(InputError, match=r"ours\.der: No such file"):
        load_identity(config, tmp_path)
    config.certificate.write_bytes(certificates.der(identity("hmi").certificate))
    form = Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()
    config.private_key.write_bytes(identity("stranger").key.private_bytes(*form))
    with pytest.raises(InputError, match="is not the key of"):
        load_identity(config, tmp_path)
    config.private_key.write_bytes(identity("hmi").key.private_bytes(*form))
    assert load_identity(config, tmp_path).uri == "urn:test:hmi"


@pytest.mark.parametrize("encoding", [None, "ascii", "utf-8-sig", "utf-16"])
def test_trusting_a_file_however_it_was_saved(cli, config_file, data_dir, tmp_path, encoding):
    certificate, path = identity("hmi").certificate, tmp_path / "hmi.crt"
    text = certificate.public_bytes(Encoding.PEM).decode().replace("\n", "\r\n")
    path.write_bytes(text.encode(encoding) if encoding else certificates.der(certificate))
    assert cli("cert", "trust", config_file, path).status == 0
    assert TrustList(data_dir).trusted.certificates() == [certificate]


def test_trusting_and_rejecting_by_thumbprint(cli, config_file, data_dir):
    trust_list, certificate = TrustList(data_dir), identity("hmi").certificate
    assert "no certificate is waiting" in cli("cert", "trust", config_file).err
    trust_list.set_aside(certificate)
    (trust_list.rejected.path / "notes.txt").write_text("no certificate")
    thumbprint = certificates.thumbprint(certificate)
    for unclear in ((), (thumbprint[:3],), ("0" * 40,), (config_file,)):
        assert cli("cert", "trust", config_file, *unclear).status == 2
    assert not trust_list.trusted.certificates()

    assert cli("cert", "trust", config_file, bytes.fromhex(thumbprint).hex(":").upper()).status == 0
    trusted, rejected = cli("cert", "list", config_file).out.split("Rejected")
    assert (thumbprint in trusted, thumbprint in rejected) == (True, False)
    assert cli("cert", "reject", config_file, thumbprint[:6]).status == 0
    assert trust_list.trusted.certificates() == []
    assert trust_list.rejected.certificates() == [certificate]


def test_the_rejected_folder_is_bounded(data_dir, monkeypatch):
    monkeypatch.setattr(trust, "MOST_REJECTED", 3)
    for number in range(5):
        made = certificates.self_signed(identity("hmi").key, f"n{number}", "urn:n", [])
        TrustList(data_dir).set_aside(made)
    assert len(TrustList(data_dir).rejected.certificates()) == 3
