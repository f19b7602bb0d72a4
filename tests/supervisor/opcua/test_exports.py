import csv
import importlib
import pkgutil
from pathlib import Path
from typing import get_args
from xml.etree.ElementTree import parse

from asyncua import Server, ua

from supervisor import control
from supervisor.control.anammox import watch
from supervisor.control.declare import Alarm, Declaration
from supervisor.control.kinds import AnyUnit
from supervisor.engine.engine import catalog_of
from supervisor.opcua.exports.alarm_list import example_config
from supervisor.opcua.exports.nodeset import nodeset
from supervisor.opcua.protocol.ids import Id
from supervisor.opcua.space.plant_nodes import build_space
from tests.toy_plant import Bench

DOCS = Path(__file__).parents[3] / "docs"
AWKWARD = """
[plant]
name = "A & <B>"
[devices.plc]
protocol = "modbus-tcp"
host = "127.0.0.1"
[tags]
"=1+1" = { device = "plc", register = 30001, description = "<b>\\u0007", units = "m³/h" }
"Plant" = { device = "plc", register = 30002, choices = ["a/b", "c"] }
"溶存酸素; i=85" = { device = "plc", register = 30003, choices = ["a", "b/c"] }
"Plant.Plant" = { manual = true, span = [0, 1.5] }
"Plant.Plant.Plant" = { manual = true }
"""


def test_the_alarm_list_leaves_out_no_kind_of_unit_and_no_declared_alarm(cli):
    kinds = get_args(get_args(AnyUnit)[0])
    assert {type(unit) for unit in example_config().units.values()} == set(kinds)
    declared = {name for name, *_ in (*watch._ALWAYS, *watch._WHILE_FED)}
    for module in pkgutil.walk_packages(control.__path__, f"{control.__name__}."):
        for found in vars(importlib.import_module(module.name)).values():
            held = found.alarms if isinstance(found, Declaration) else found
            for each in held if isinstance(held, tuple) else [held]:
                if isinstance(each, Alarm):
                    declared.add(each.name)
    listed = cli("alarms").out
    assert len(declared) > 30
    assert not [name for name in declared if f".{name} |" not in listed]


async def test_another_server_loads_the_nodeset(tmp_path):
    catalog = Bench().engine.catalog
    server = Server()
    await server.init()
    await server.import_xml(xmlstring=nodeset(catalog).decode())
    for point in catalog.points.values():
        node = server.get_node(ua.NodeId(point.id, 2))
        assert (await node.read_description()).Text == (point.description or None)
    span = await server.nodes.objects.get_child("2:Plant/2:A/2:Setpoints/2:Flow/EURange")
    assert await span.read_value() == ua.Range(10, 90)
    mode = server.get_node(await server.get_node(ua.NodeId("A.Mode", 2)).read_data_type())
    names = await (await mode.get_child("EnumStrings")).read_value()
    assert [name.Text for name in names] == ["Advisory", "Manual", "Auto"]


def test_any_name_stays_text_in_the_exports(cli, config_file, tmp_path):
    config_file.write_text(AWKWARD, encoding="utf-8")
    for name in ("nodes.xml", "tags.CSV"):
        assert cli("nodes", config_file, "-o", tmp_path / name).status == 0
    nodes = {each.get("NodeId"): each for each in parse(tmp_path / "nodes.xml").getroot()}
    assert nodes["ns=1;s=/Plant"][0].text == "A & <B>"
    assert nodes["ns=1;s=Plant"].get("DataType") != nodes["ns=1;s=溶存酸素; i=85"].get("DataType")
    with (tmp_path / "tags.CSV").open(encoding="utf-8-sig", newline="") as file:
        rows = {row["NodeId"]: row for row in csv.DictReader(file)}
    assert rows["ns=2;s==1+1"]["Name"] == "'=1+1"
    laboratory = rows["ns=2;s=Plant.Plant"]
    assert (laboratory["High"], laboratory["WrittenBy"]) == ("1.5", "operator")
    assert "Devices.plc.Lost" in cli("alarms", config_file).out
    for wrong in (config_file, tmp_path / "no" / "nodes.xml"):
        assert cli("nodes", config_file, "-o", wrong).status == 2


def test_in_a_plant_with_everything_each_node_has_one_place_and_one_name_there():
    space = build_space(catalog_of(example_config()))
    for key, node in space.nodes.items():
        if isinstance(key, str):
            assert len(set(node.references)) == len(node.references), key
            children = space.children(key, Id.HasComponent, Id.HasProperty, Id.Organizes)
            names = [child.name for _, child in children]
            assert len(set(names)) == len(names), key
