"""A ditch with no device, on a phone. NITROPILOT_SCREENSHOTS names a folder for pictures."""

import re
import time
import tomllib
from itertools import count

import pytest
from playwright.async_api import expect

from supervisor.config.load import config_from
from supervisor.model.action import Action
from supervisor.model.catalog import UserRole
from supervisor.service.service import Service
from supervisor.shipped import SHIPPED
from supervisor.store.access.users import Users
from tests.support import free_port
from tests.system.web.test_phone import PASSWORD, PHONE, button, confirm, english_on, log_in, look

pytestmark = pytest.mark.slow


def starter(folder, **aeration):
    data = tomllib.loads((SHIPPED / "plants" / "ditch.toml").read_text("utf-8"))
    data["plant"] |= {"name": "川辺地区処理施設", "timezone": "Asia/Tokyo", "language": "ja"}
    data["web"]["port"] = free_port()
    data["units"]["OD1"]["aeration"] |= aeration
    config = config_from(data, folder / "plant.toml")
    Users(config.plant.data_dir).add("花子", UserRole.operator, PASSWORD)
    return config


async def enter(page, nh4, no3):
    await button(page, "ログイン").tap()
    await log_in(page, "花子")
    await button(page.locator('.result:has([data-point="NH4"])'), "入力").tap()
    await page.locator(".ask").get_by_label("NH4").fill(nh4)
    await page.locator(".ask").get_by_label("NO3").fill(no3)
    await confirm(page, "入力")


async def test_results_go_in_and_the_pins_that_were_moved_are_recorded(browse, tmp_path):
    config = starter(tmp_path)
    async with Service(config) as service, browse(config.web.url, **PHONE) as page:
        timer, form = page.locator(".timer"), page.locator(".ask")
        await expect(page.locator(".tank")).to_contain_text("結果が入るまで、このままにします")
        await enter(page, "0.2", "6")
        await expect(timer).to_contain_text("NH4")
        await expect(timer.locator(".moves.removed span")).to_have_count(5)
        await expect(timer.locator("circle.removed")).to_have_count(5)
        await expect(page.locator('[data-concern="advice"]')).to_be_visible()
        await look(page, "timer-1-advice", full_page=True)
        assert await english_on(page) == []

        await button(page, "タイマの設定を記録").tap()
        advised = await form.get_by_label("曝気の時間帯").input_value()
        await form.get_by_label("曝気の時間帯").fill("00:00-01:10")
        await button(form, "記録").tap()
        await expect(form).to_contain_text("15分刻みになっていません")
        await form.get_by_label("曝気の時間帯").fill(advised)
        await look(page, "timer-2-record")
        await confirm(page, "記録")
        await expect(page.locator(".tank")).to_contain_text("1日10.8時間です。変更は不要です")
        await expect(page.locator('.moves, [data-concern="advice"]')).to_have_count(0)
        await look(page, "timer-3-done", full_page=True)
        assert service.plant_state.texts["OD1.Timer"] == advised
    async with Service(config) as service:
        assert service.plant_state.texts["OD1.Timer"] == advised


async def test_a_timer_with_two_knobs_is_recorded_as_it_was_really_set(browse, tmp_path):
    config = starter(tmp_path, timer={"on_min": 40, "off_min": 80})
    async with Service(config), browse(config.web.url, **PHONE) as page:
        await enter(page, "4", "0.5")
        await expect(page.locator(".moves")).to_contain_text(re.compile("曝気4[4-9]分・停止7.分"))
        await button(page, "タイマの設定を記録").tap()
        await page.locator(".ask").get_by_label("曝気時間").fill("６０")
        await page.locator(".ask").get_by_label("停止時間").fill("60")
        await look(page, "timer-4-knobs")
        await confirm(page, "記録")
        await expect(page.locator(".tank")).to_contain_text("1日12.0時間です")


async def test_results_that_come_together_have_one_time_of_entry(tmp_path):
    ticks = count()  # every look at the clock finds it later, as on a busy computer
    async with Service(starter(tmp_path), utc=lambda: time.time() + next(ticks) / 100) as service:
        await service.enter([Action(tag, 1, "花子", UserRole.operator) for tag in ("NH4", "NO3")])
        nh4, no3 = (service.plant_state.results[tag] for tag in ("NH4", "NO3"))
    assert nh4.entered_utc_s == no3.entered_utc_s
