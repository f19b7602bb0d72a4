"""Who may change what through the page, as seen by a plain HTTP client."""

import asyncio
import math
import shutil
import ssl
import subprocess
from contextlib import asynccontextmanager

import httpx
import pytest

from supervisor.errors import InputError
from supervisor.model.catalog import UserRole
from supervisor.model.plant_state import EventKind
from supervisor.store.access import logins
from supervisor.store.access.audit import MOST_ALIKE
from supervisor.store.access.users import Users
from supervisor.web import sessions
from supervisor.web.server import MOST_CONNECTIONS
from tests.support import need

PASSWORD = "ながい あいことば です"
AUTO = {"point": "SBR1.Mode", "value": 2}
PROXY = "https://plant.example"


def with_web(**web):
    return pytest.mark.parametrize("settings", [{"web": {"operate": True, **web}}])


@pytest.fixture
def settings():
    return {"web": {"operate": True}}


@pytest.fixture
def users(desk):
    made = Users(desk.config.plant.data_dir)
    made.add("花子", UserRole.operator, PASSWORD)
    return made


@pytest.fixture
def page(desk, web, users):
    web.headers["Origin"] = desk.config.web.url.rstrip("/")
    return web


async def log_in(http, name="花子", password=PASSWORD):
    answer = await http.post("/page/login", json={"name": name, "password": password})
    http.headers["X-CSRF-Token"] = answer.json()["token"] if answer.is_success else ""
    return answer


async def act(http, change=AUTO, **more):
    return (await http.post("/page/act", json=change, **more)).status_code


def mode(desk):
    return desk.plant_state.values["SBR1.Mode"].value


def audit(desk):
    return [(each.user, each.message) for each in desk.events if each.kind is EventKind.AUDIT]


@pytest.mark.parametrize("settings", [{}])
async def test_by_default_there_is_no_way_in(page):
    for path in ("/page/login", "/page/act"):
        assert (await page.post(path, json=AUTO)).status_code == 404
    assert (await page.get("/page/words")).json()["operable"] is False


async def test_a_change_is_audited_under_the_users_name(desk, page):
    cookie = (await log_in(page)).headers["set-cookie"].lower()
    assert "httponly" in cookie and "samesite=strict" in cookie
    assert await act(page, {**AUTO, "comment": "点検\n完了"}) == 200
    assert mode(desk) == 2
    assert audit(desk) == [
        ("花子", "Logged in to the page as operator from 127.0.0.1"),
        ("花子", "SBR1.Mode changed from Advisory to Auto (点検 完了)"),
    ]


async def test_a_sample_is_dated_on_the_plants_clock(desk, page):
    await log_in(page)
    result = {"point": "SBR1.MLSS", "value": 2400}
    assert await act(page, {**result, "sampled": "2023-11-15T07:00"}) == 200
    shown = desk.plant_state.values["SBR1.MLSS"]
    assert (shown.value, shown.utc_s) == (2400, desk.utc_s - 800)
    answer = await page.post("/page/act", json={**result, "sampled": "2023-11-15T09:00"})
    assert answer.text == "Nothing was changed: its sample is dated in the future."


async def test_a_viewer_changes_nothing_and_cannot_flood_the_audit_trail(desk, page, users):
    users.set_role("花子", UserRole.viewer)
    await log_in(page)
    assert {await act(page) for _ in range(MOST_ALIKE + 5)} == {403}
    assert mode(desk) == 0
    assert sum("it takes the operator role" in said for _, said in audit(desk)) == MOST_ALIKE


@pytest.mark.parametrize(
    ("header", "value", "status"),
    [
        ("Cookie", "", 401),
        ("X-CSRF-Token", "", 403),
        ("X-CSRF-Token", "ü".encode(), 403),
        ("Origin", "http://127.0.0.1:1", 403),
        ("Origin", "null", 403),
        ("Origin", "", 403),
        ("Sec-Fetch-Site", "same-site", 403),
    ],
)
async def test_a_request_that_is_not_the_pages_own_changes_nothing(
    desk, page, header, value, status
):
    await log_in(page)
    assert await act(page, headers={header: value}) == status
    assert mode(desk) == 0
    assert "was refused" in audit(desk)[-1][1]
    assert await act(page) == 200


async def test_another_site_cannot_log_a_visitor_in_or_out(page):
    foreign = {"Origin": "http://127.0.0.1:1"}
    given = {"name": "花子", "password": PASSWORD}
    assert (await page.post("/page/login", json=given, headers=foreign)).status_code == 403
    await log_in(page)
    assert (await page.post("/page/logout", headers=foreign)).status_code == 403
    assert (await page.get("/page/session")).json()["user"] == "花子"


async def test_a_session_lasts_while_it_is_used_but_not_for_ever(desk, page, monkeypatch):
    now_s = 0.0
    monkeypatch.setattr(sessions, "monotonic", lambda: now_s)
    await log_in(page)
    now_s += 29 * 60
    assert (await page.get("/page/session")).json()  # an open page asks, which is no use of it
    now_s += 2 * 60
    assert await act(page) == 401
    assert mode(desk) == 0
    await log_in(page)
    for _ in range(sessions.LONGEST_S // 1200):
        now_s += 1200
        assert await act(page) == 200
    now_s += 1
    assert await act(page) == 401


@pytest.mark.parametrize("ending", ["logout", "password", "role", "removal", "damage"])
async def test_the_cookie_of_an_ended_session_is_worthless(desk, page, users, ending):
    cookie = (await log_in(page)).headers["set-cookie"].partition(";")[0]
    if ending == "logout":
        await page.post("/page/logout")
    else:
        {
            "password": lambda: users.set_password("花子", "another password"),
            "role": lambda: users.set_role("花子", UserRole.viewer),
            "removal": lambda: users.remove("花子"),
            "damage": lambda: users.path.write_text("{"),
        }[ending]()
    assert await act(page, headers={"Cookie": cookie}) == 401
    assert mode(desk) == 0


async def test_failed_logins_back_off_and_are_audited_without_what_was_typed(desk, page):
    clock = asyncio.get_running_loop().time
    began_s = clock()
    for _ in range(2):
        assert (await log_in(page, password="a wrong guess")).status_code == 401
    both = await asyncio.gather(log_in(page), log_in(page))
    assert sorted(answer.status_code for answer in both) == [200, 429]
    assert clock() - began_s >= 3 * logins.FIRST_WAIT_S
    assert (await log_in(page, name="my password")).status_code == 401
    refused = [user for user, said in audit(desk) if "wrong name or password" in said]
    assert refused == ["花子", "花子", "anonymous"]


async def test_bad_requests_are_refused_by_their_cause(desk, page, users):
    users.set_role("花子", UserRole.engineer)
    await log_in(page)
    for content, status in [
        (b"point=SBR1.Mode&value=2", 400),
        (b'{"point": "SBR1.Mode", "value": "2"}', 400),
        (b'{"point": "SBR1.Mode", "value": 2, "comment": "\\ud800"}', 400),
        (b'{"point": "SBR1.MLSS", "value": 2, "sampled": "2023-11-15T07:00Z"}', 400),
        (b'{"point": "SBR1.MLSS", "value": 2, "sampled": "9999-12-31T23:59"}', 422),
        (b'{"point": "SBR1.MLSS", "value": 2, "sampled": "0001-01-01T00:00"}', 400),
        (b" " * 5000, 413),
        (b'{"point": "SBR1.Mode", "value": NaN}', 422),
        (b'{"point": "SBR1.Mode", "value": 1e999}', 422),
        (b'{"point": "SBR1.Mode", "value": 3}', 422),
        (b'{"point": "SBR1.Pattern.Manual", "value": 3}', 409),
        (b'{"point": "SBR1.DO", "value": 3}', 404),
        (b'{"point": "SBR1.TargetRatio", "value": 1.2}', 404),
    ]:
        assert (await page.post("/page/act", content=content)).status_code == status, content
    assert mode(desk) == 0
    assert math.isnan(desk.plant_state.values["SBR1.MLSS"].value)


@with_web(anonymous_read=False)
async def test_reading_can_take_a_login_too(page):
    views = ["layout", "state", "events", "values", "overview", "series?point=SBR1.DO&hours=1"]
    views.append("report?period=daily&form=html&day=2023-11-15")
    paths = ["/metrics", *(f"/page/{view}" for view in views)]
    assert {(await page.get(path)).status_code for path in paths} == {401}
    assert {(await page.get(path)).status_code for path in ("/", "/healthz")} == {200}
    await log_in(page)
    assert {(await page.get(path)).status_code for path in paths} == {200}


@with_web(proxy_url="https://Plant.example:443/")
async def test_behind_a_proxy_only_what_came_over_tls_is_taken(desk, page):
    page.headers.update({"Host": "plant.example", "Origin": PROXY, "X-Forwarded-For": "192.0.2.7"})
    assert "not encrypted" in (await log_in(page)).text
    page.headers["X-Forwarded-Proto"] = "https"
    cookie = (await log_in(page)).headers["set-cookie"]
    assert "secure" in cookie
    assert await act(page, headers={"Cookie": cookie.partition(";")[0]}) == 200
    assert ("花子", "Logged in to the page as operator from 192.0.2.7") in audit(desk)
    assert (await page.get("/", headers={"Host": "other.example"})).status_code == 421


@with_web(proxy_url=PROXY, proxy_address="127.0.0.2")
async def test_only_the_declared_proxy_is_believed(desk, page):
    page.headers.update({"X-Forwarded-For": "192.0.2.7", "X-Forwarded-Proto": "https"})
    await log_in(page)
    assert audit(desk) == [("花子", "Logged in to the page as operator from 127.0.0.1")]


async def test_an_undeclared_proxy_lets_nobody_in(page):
    page.headers.update({"Origin": "http://plant.example", "X-Forwarded-Proto": "https"})
    assert (await log_in(page)).status_code == 403


def make_certificate(folder, *options):
    command = "req -x509 -newkey rsa:2048 -subj /CN=plant -addext subjectAltName=IP:127.0.0.1"
    command += " -keyout page.key -out page.pem"
    openssl = need(shutil.which("openssl"), "openssl")
    subprocess.run(
        [openssl, *command.split(), *options], cwd=folder, check=True, capture_output=True
    )


@asynccontextmanager
async def over_tls(desk):
    web = desk.config.web
    trust = ssl.create_default_context(cafile=web.certificate)
    options = {"verify": trust, "trust_env": False, "headers": {"Origin": web.url.rstrip("/")}}
    async with desk.serving(), httpx.AsyncClient(base_url=web.url, timeout=60, **options) as http:
        yield http


@with_web(certificate="page.pem", private_key="page.key")
async def test_its_own_tls_with_a_bound_on_unfinished_handshakes(desk, users, tmp_path):
    make_certificate(tmp_path, "-nodes")
    address = desk.config.web.host, desk.config.web.port
    async with over_tls(desk) as http:
        idle = [await asyncio.open_connection(*address) for _ in range(MOST_CONNECTIONS + 1)]
        assert await idle[0][0].read() == b""
        assert "secure" in (await log_in(http)).headers["set-cookie"]
        assert await act(http) == 200
        for _, writer in idle:
            writer.close()


@with_web(certificate="page.pem", private_key="page.key")
@pytest.mark.parametrize("locked", [False, True])
async def test_a_missing_or_locked_key_is_one_clear_error(desk, tmp_path, locked):
    if locked:
        make_certificate(tmp_path, "-passout", "pass:a secret")
    with pytest.raises(InputError, match=r"page\.key cannot be used.*without a password"):
        await desk.serving().__aenter__()
