import math

import pytest
from asyncua import ua

from drivers.reading import Reading, Status
from supervisor.opcua import server
from supervisor.opcua.protocol import limits
from tests.support import until
from tests.system.opcua.rig import moment, node_id, read, value

Attribute, Id = ua.AttributeIds, ua.ObjectIds


async def browse(client, keys, page=0, direction=ua.BrowseDirection.Forward):
    hierarchy = node_id(Id.HierarchicalReferences)
    items = [ua.BrowseDescription(key, direction, hierarchy, True, 0, 63) for key in keys]
    return await client.uaclient.browse(
        ua.BrowseParameters(RequestedMaxReferencesPerNode=page, NodesToBrowse=items)
    )


async def test_browsing_from_objects_finds_every_point_and_all_can_be_read(plant, client):
    found, level = {}, [node_id(Id.ObjectsFolder)]
    while level:
        results = await browse(client, level)
        new = {r.NodeId: r for each in results for r in each.References if r.NodeId not in found}
        found |= new
        level = list(new)
    assert {node_id(point) for point in plant.catalog.points} <= set(found)
    ours = [
        key for key, r in found.items() if key.NamespaceIndex and r.NodeClass.name == "Variable"
    ]
    values = await client.uaclient.read_attributes(ours, Attribute.Value)
    lacking = {k.Identifier for k, v in zip(ours, values, strict=True) if v.Value.Value is None}
    assert lacking == {key for key, r in plant.plant_state.values.items() if math.isnan(r.value)}


async def test_a_unit_is_an_instance_of_its_kinds_type(client):
    unit = await client.nodes.objects.get_child(["2:Plant", "2:A"])
    folders = {(await each.read_browse_name()).Name for each in await unit.get_children()}
    assert folders >= {"Measurements", "Calculations", "Setpoints", "Settings", "Alarms", "SetMode"}
    kind = client.get_node(await unit.read_type_definition())
    assert (await kind.read_browse_name()).Name == "ToyUnitType"
    assert await kind.get_child(["2:Settings", "2:Mode"])
    manual = await unit.get_child(["2:Setpoints", "2:Flow", "2:Manual"])
    assert manual.nodeid == node_id("A.Flow.Manual")
    health = await client.nodes.objects.get_child(
        "2:Plant/2:Devices/2:plc/2:Diagnostics/2:Connected"
    )
    assert await health.read_value() is True
    assert (await client.get_namespace_array())[2] == "urn:nitropilot"


async def test_a_variable_explains_itself(client):
    minutes = client.get_node(node_id("A.ManualMinutes"))
    units = await (await minutes.get_child("EngineeringUnits")).read_value()
    assert (units.DisplayName.Text, units.UnitId) == ("min", 5065038)
    assert await value(client, "A.Flow#EURange") == ua.Range(10, 90)
    assert "Manual" in (await minutes.read_description()).Text
    modes = client.get_node(await client.get_node(node_id("A.Mode")).read_data_type())
    definition = await modes.read_data_type_definition()
    assert [(f.Value, f.Name) for f in definition.Fields] == [
        (0, "Advisory"),
        (1, "Manual"),
        (2, "Auto"),
    ]


async def test_each_status_has_a_code_of_its_own_and_bad_has_no_value(plant, client):
    names = set()
    for status in Status:
        taken_s = plant.bench.utc_s - 1.234
        plant.step(reading=Reading(42.5, taken_s, status, "because"))
        got = await read(client, "A.Level")
        assert got.StatusCode.name.upper().startswith(status.quality.name)
        assert got.Value.Value == (None if status.quality.name == "BAD" else 42.5)
        assert got.SourceTimestamp == moment(taken_s)
        assert await value(client, "A.Level#QualityReason") == "because"
        names.add(got.StatusCode.name)
    assert len(names) == len(Status)


async def test_a_reason_keeps_the_time_of_its_change(plant, client):
    plant.step(61)
    changed_s = plant.bench.utc_s
    plant.step(61, cycles=30)
    got = await read(client, "A.Reason")
    assert "61" in got.Value.Value
    assert moment(changed_s) <= got.SourceTimestamp < moment(plant.bench.utc_s)


async def test_values_turn_uncertain_when_the_cycle_stops(plant, monkeypatch):
    monkeypatch.setattr(server, "SWEEP_S", 0.01)
    await plant.serve()
    client, live = await plant.connect(), plant.listeners[-1].__self__.live
    plant.cycling = False
    await until(lambda: live.plant_state is not plant.plant_state)
    assert (await read(client, "A.Level")).StatusCode.name == "UncertainLastUsableValue"
    assert await value(client, Id.Server_ServiceLevel) == 1
    plant.cycling = True
    plant.step()
    assert (await read(client, "A.Level")).StatusCode.is_good()


async def test_browsing_in_pages_gives_the_same_as_at_once(client):
    folder = [node_id("/A/Alarms")]
    [whole], [page] = await browse(client, folder), await browse(client, folder, page=2)
    gathered, first = list(page.References), page.ContinuationPoint
    assert len(gathered) == 2
    while page.ContinuationPoint:
        asked = ua.BrowseNextParameters(False, [page.ContinuationPoint])
        [page] = await client.uaclient.browse_next(asked)
        gathered += page.References
    assert gathered == whole.References
    [spent] = await client.uaclient.browse_next(ua.BrowseNextParameters(False, [first]))
    assert spent.StatusCode.name == "BadContinuationPointInvalid"


async def test_a_browse_hands_out_no_continuation_point_that_it_has_cancelled(client):
    most = await value(client, Id.Server_ServerCapabilities_MaxBrowseContinuationPoints)
    *paused, refused = await browse(client, [node_id("/A/Alarms")] * (most + 1), page=1)
    assert refused.StatusCode.name == "BadNoContinuationPoints"
    asked = ua.BrowseNextParameters(False, [each.ContinuationPoint for each in paused])
    assert all(each.References for each in await client.uaclient.browse_next(asked))


async def test_a_variable_leads_back_to_the_root(client):
    node = client.get_node(node_id("A.Flow.Manual"))
    [registered] = await client.register_nodes([node])
    path = [name[2:] for name in await registered.get_path(as_string=True)]
    assert path == ["Root", "Objects", "Plant", "A", "Setpoints", "Flow", "Manual"]


async def test_the_server_object_shows_nothing_good_that_is_empty(client):
    level, variables = [node_id(Id.Server)], []
    methods = []
    while level:
        found = [r for each in await browse(client, level) for r in each.References]
        level = [r.NodeId for r in found if not r.NodeId.NamespaceIndex]
        variables += [r.NodeId for r in found if r.NodeClass.name == "Variable"]
        methods += [r.BrowseName.Name for r in found if r.NodeClass.name == "Method"]
    assert methods == ["GetMonitoredItems", "ResendData"]
    values = await client.uaclient.read_attributes(variables, Attribute.Value)
    assert {(each.StatusCode.name, each.Value.Value is None) for each in values} == {
        ("Good", False),
        ("BadNotReadable", True),
    }


async def test_discovery_answers_only_for_what_was_asked(plant, client):
    [found] = await client.find_servers()
    assert found.DiscoveryUrls == [plant.url]
    assert await client.find_servers(["urn:other"]) == []
    endpoints = await client.get_endpoints()
    for profile, wanted in [(endpoints[0].TransportProfileUri, endpoints), ("urn:other", [])]:
        asked = ua.GetEndpointsParameters(plant.url, ProfileUris=[profile])
        assert await client.uaclient.get_endpoints(asked) == wanted


async def test_a_wrong_item_spoils_no_other(client):
    namespaces = node_id(Id.Server_NamespaceArray)
    items = [
        ua.ReadValueId(node_id("Nothing"), Attribute.Value),
        ua.ReadValueId(ua.NodeId("A.Level", 1), Attribute.Value),
        ua.ReadValueId(node_id("/A"), Attribute.Value),
        ua.ReadValueId(node_id("A.Level"), 99),
        ua.ReadValueId(node_id("A.Level"), Attribute.Value, "0"),
        ua.ReadValueId(namespaces, Attribute.Value, "2:1"),
        ua.ReadValueId(namespaces, Attribute.Value, "2:9"),
    ]
    got = await client.uaclient.read(ua.ReadParameters(NodesToRead=items))
    assert [each.StatusCode.name for each in got] == [
        *["BadNodeIdUnknown"] * 2,
        *["BadAttributeIdInvalid"] * 2,
        "BadIndexRangeNoData",
        "BadIndexRangeInvalid",
        "Good",
    ]
    assert got[-1].Value.Value == ["urn:nitropilot"]


async def test_the_advertised_operation_limit_is_the_enforced_one(client):
    most = await value(client, Id.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead)
    assert most == limits.NODES_PER_READ
    keys = [node_id("A.Level")] * most
    assert len(await client.uaclient.read_attributes(keys, Attribute.Value)) == most
    with pytest.raises(ua.uaerrors.BadTooManyOperations):
        await client.uaclient.read_attributes([*keys, keys[0]], Attribute.Value)
