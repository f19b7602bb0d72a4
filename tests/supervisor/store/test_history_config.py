import pytest

PLANT = '[plant]\nname = "P"\n[history.central]\n'


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ('url = "postgresql://me:hunter2@127.0.0.1/plants"', "take the password out"),
        ('url = "postgresql://me@127.0.0.1/plants?password=hunter2"', "take the password out"),
        ('url = "postgresql://me:hunter2/x@127.0.0.1/plants"', "postgresql://user@host"),
        ('url = "postgresql://me:123/hunter2@127.0.0.1/plants"', "take the password out"),
        ('url = "postgresql://me@127.0.0.1/plants?sslpassword=hunter2"', "take the password out"),
        ('url = "postgresql://me@127.0.0.1/plants"\npassword_env = "hunter2!"', "not the password"),
        ('url = "mysql://me:hunter2@127.0.0.1/plants"', "postgresql://user@host"),
        ('url = "postgresql://me@127.0.0.1"', "postgresql://user@host"),
        ('url = "postgresql://me@127.0.0.1/plants"\npassword = "hunter2"', "password"),
    ],
)
def test_a_bad_url_is_refused_without_showing_a_password(cli, tmp_path, table, said):
    (tmp_path / "plant.toml").write_text(PLANT + table)
    status, out, err = cli("backup", tmp_path / "plant.toml")
    assert status == 2
    assert said in err and "hunter2" not in out + err


def test_a_cap_meant_as_gigabytes_is_refused(cli, tmp_path):
    (tmp_path / "plant.toml").write_text('[plant]\nname = "P"\n[history]\nmax_size_mb = 8')
    status, _, err = cli("check", tmp_path / "plant.toml")
    assert status == 2 and "max_size_mb" in err
