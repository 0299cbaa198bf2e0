"""The console in Debian's Chromium, and its routes with curl."""

import json
import re
import signal
import subprocess

import pytest
from playwright.sync_api import expect, sync_playwright
from rig import TAGWAY, Gateway, eventually, json_lines, tagway

MARKUP = "<img src=x onerror='document.title=1'><script>document.title=1</script>"
PLANT = f"""
[memory.m]
speed = {{ type = "f32", unit = "Hz", initial = 35, max = 50, description = "{MARKUP}" }}
total = {{ type = "u64", initial = 9007199254740993 }}
note = {{ type = "string", initial = "{MARKUP}" }}
[alarm.fast]
tag = "m.speed"
high = 40
message = "{MARKUP}"
"""

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path="/usr/bin/chromium")


@pytest.fixture
def page(browser):
    page, errors = browser.new_page(), []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda line: errors.extend(re.findall(".*Content Security Policy.*", line.text)))
    yield page
    page.close()
    assert errors == []


def url(node):
    return node.process.after(r"console on (\S+)")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def confirm(page, verb):
    press(page.get_by_role("dialog"), verb)
    expect(page.get_by_role("dialog")).to_be_hidden()


def test_write_by_keyboard_force_and_acknowledge_with_markup_staying_text(rig, page):
    node, sizes = rig.gateway(PLANT), []
    page.on("response", lambda response: sizes.append(int(response.headers["content-length"])))
    page.goto(url(node))
    expect(page.get_by_role("heading")).to_have_text("Everything is well")
    assert 0 < sum(sizes) < 300_000
    page.get_by_role("link", name="Tags").press("Enter")
    speed = page.get_by_role("row", name="m.speed")
    expect(speed).to_contain_text(MARKUP)
    expect(page.get_by_role("row", name="m.total")).to_contain_text("9007199254740993")

    def write(value):
        page.get_by_label("Write m.speed", exact=True).first.press("Enter")
        page.keyboard.type(f"{value}\n")
        expect(page.get_by_role("dialog")).to_contain_text(f"From 35 to {value} Hz")
        assert node.values("m.speed") == {"m.speed": 35}
        page.keyboard.press("Tab")
        page.keyboard.press("Enter")

    write(51)
    expect(page.get_by_role("dialog")).to_contain_text("out of range")
    page.keyboard.press("Escape")
    write(45.5)
    expect(speed).to_contain_text("45.5 Hz")

    press(page, "Force m.speed")
    page.keyboard.type("49\n")
    confirm(page, "Force")
    page.get_by_role("link", name="Alarms").click()
    expect(page.get_by_label("Forced tags")).to_contain_text("m.speed")
    expect(page.get_by_role("row", name="fast")).to_contain_text(MARKUP)
    press(page, "Acknowledge fast")
    eventually(lambda: node.samples("fast._state")["fast._state"]["value"] == "acknowledged")
    press(page, "Release m.speed")
    confirm(page, "Release")
    page.get_by_role("link", name="Events").click()
    expect(page.get_by_role("main")).to_contain_text("written: 35 → 45.5")
    expect(page.get_by_role("main")).to_contain_text(MARKUP)
    assert page.locator("main img, main script").count() == 0


def test_lost_node_is_announced_and_its_values_are_greyed(rig, page):
    node = rig.gateway(PLANT)
    page.goto(url(node) + "#tags")
    value = page.get_by_role("row", name="m.speed").locator(".value")
    expect(value).to_have_css("text-decoration-line", "none")
    for lose in [signal.SIGSTOP, signal.SIGKILL]:
        expect(page.get_by_role("alert")).to_be_empty()
        node.process.popen.send_signal(lose)
        expect(page.get_by_role("alert")).to_contain_text("No connection")
        expect(value).to_have_css("text-decoration-line", "line-through")
        expect(page.get_by_role("main")).to_have_css("filter", "grayscale(1)")
        expect(page.get_by_label("Write m.speed")).to_be_disabled()
        node.process.popen.send_signal(signal.SIGCONT)


def test_hundred_thousand_tags_are_a_screenful_of_rows(rig, page):
    node = rig.gateway(
        "[memory.m]\n" + "".join(f't{n} = {{ type = "u32", initial = {n} }}\n' for n in range(100_000))
    )
    page.goto(url(node) + "#tags")
    expect(page.get_by_role("main")).to_contain_text("100,000 found")
    page.get_by_role("region", name="Tags").press("End")
    expect(page.get_by_role("row", name="m.t99999")).to_be_in_viewport()
    assert page.get_by_role("row").count() < 30
    page.get_by_label("Search").fill("T5432")
    expect(page.get_by_role("main")).to_contain_text("11 found")


def test_trend_shows_a_bad_stretch_as_a_gap(rig, page):
    port = rig.libmodbus()
    node = rig.gateway(f"""
line.l = {{ protocol = "modbus-tcp", port = "tcp://127.0.0.1:{port}" }}
device.d = {{ line = "l", address = 1, poll = "50ms", tags.a.at = "hr:0", tags.b.at = "hr:1" }}
history.tags = ["d.a"]
""")
    page.goto(url(node) + "#trends?tag=d.a&tag=d.b&span=60")
    expect(page.get_by_role("img", name=re.compile(r"^from"))).to_have_count(2)
    expect(page.get_by_role("main")).to_contain_text("not recorded")
    rig.processes[0].popen.kill()
    for lane in page.locator(".lane").all():
        # The gap reaches the right edge, and the curve has stopped short of it.
        eventually(
            lambda lane=lane: (
                lane.locator(".gap").evaluate("gap => gap.getBBox().x + gap.getBBox().width > 980")
                and lane.locator(".curve").evaluate(
                    "curve => curve.getBBox().x + curve.getBBox().width < 970"
                )
            )
        )
    page.get_by_role("link", name="Overview").click()
    expect(page.locator(".troubles")).to_contain_text("Connection refused")


def test_demo_pair_cyclogram_and_line_monitor(rig, page):
    demo = rig.start(TAGWAY, "demo", "--grpc", "127.0.0.1:0", env={"TMPDIR": str(rig.folder)})
    page.goto(demo.after(r"The console +(\S+)"))
    for line, decoded in [
        ("meters", "unit"),
        ("l-network", "ВА000"),
        ("loop", "bar"),
        ("skid", "rpm"),
        ("cabinet", "coil"),
    ]:
        page.get_by_role("link", name=line, exact=True).last.click()
        expect(page.locator(".frames tbody")).to_contain_text(decoded)
        page.go_back()
    page.get_by_role("link", name="cobra").last.click()
    press(page, "Switch over")
    standby = re.search("plc-.", page.get_by_role("dialog").inner_text())[0]
    confirm(page, "Switch over")
    expect(page.locator(".seat.primary")).to_contain_text(standby)

    active = page.locator("[aria-current=step]")
    page.get_by_role("button", name="4 Stopping").click()
    expect(page.locator(".timing")).to_contain_text("1 at 0 s, 0 at 1 s, every 4 s")
    press(page, "Start stage")
    confirm(page, "Start stage")
    expect(active).to_contain_text(re.compile(r"Stopping.*\d+ s left"))
    press(page, "Pause")
    confirm(page, "Pause")
    expect(page.get_by_role("button", name="Resume")).to_be_enabled()
    press(page, "Stop stage")
    confirm(page, "Stop stage")
    expect(active).not_to_contain_text("Stopping")
    assert demo.stop() == 0


def test_token_signs_in_and_its_role_limits_the_page_and_the_routes(rig, page):
    reader, operator = (
        json_lines(tagway("token", role, "--role", role, "--json"))[0] for role in ["read", "operate"]
    )
    node = rig.gateway(PLANT + reader["table"] + operator["table"])
    page.goto(url(node) + "#tags")
    page.get_by_label("Token").fill(reader["secret"])
    press(page, "Sign in")
    expect(page.get_by_label("Write m.speed")).to_be_disabled()

    def status(route, token, *flags):
        return curl(node, route, "-H", f"Authorization: Bearer {token and token['secret']}", *flags)[0]

    write = ["--json", '{"tag": "m.speed", "value": 1}']
    for route, flags, expected in [
        *((route, [], [401, 200, 200]) for route in ["session", "status", "tags", "events"]),
        ("history", [], [401, 409, 409]),
        *((route, [], [401, 404, 404]) for route in ["lines/l/frames", "controllers/k/stages"]),
        ("write", write, [401, 403, 200]),
        *((route, write, [401, 403, 403]) for route in ["force", "unforce", "reload"]),
    ]:
        assert [status(route, token, *flags) for token in [None, reader, operator]] == expected, route


def curl(node, route, *flags):
    command = ["curl", "-s", "-w", "\n%{http_code}", *flags, f"{url(node)}/api/{route}"]
    body, status = subprocess.check_output(command, text=True).rsplit("\n", 1)
    return int(status), json.loads(body)


def test_another_site_cannot_write_through_a_browser(rig, page):
    node, write = rig.gateway(PLANT), '{"tag": "m.speed", "value": 1}'
    for flags, expected in [
        (["--json", write, "-H", "Origin: http://other.example"], 403),
        (["--json", write, "-H", "Origin: null"], 403),
        (["--json", write, "-H", "Host: other.example", "-H", "Origin: http://other.example"], 403),
        (["--data", write], 400),
    ]:
        assert curl(node, "write", *flags)[0] == expected
    other = Gateway(rig.start(TAGWAY, "run", other_plant(rig)))
    page.goto(url(other) + "/healthz")
    page.evaluate(
        "([to, body]) => fetch(to, {method: 'POST', mode: 'no-cors', body})",
        [url(node) + "/api/write", write],
    )
    assert node.values("m.speed") == {"m.speed": 35}
    assert curl(node, "write", "--json", write) == (200, {"tag": "m.speed", "ok": True})
    assert curl(node, "tags?patern=m.*")[1] == {"error": 'this route takes no "patern"'}


def other_plant(rig):
    (path := rig.folder / "other.toml").write_text(
        'node.other.grpc = "127.0.0.1:0"\nmemory.m.x.type = "bool"'
    )
    return path
