import pytest


@pytest.fixture
def config_file(tmp_path):
    path = tmp_path / "plant.toml"
    path.write_text('[plant]\nname = "Example"\n[opcua]\n')
    return path
