"""The web page in a real browser."""

import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from clusters import DEADLINE_SECONDS, ISOBAR, MIB, Local, noise

HOSTILE = "<script>document.title='taken'</script><img src=x onerror=document.title='taken'>"
expect.set_options(timeout=1000 * DEADLINE_SECONDS)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=shutil.which("chromium-headless-shell") or shutil.which("chromium")
        )


def test_the_page_follows_demand_and_shows_any_name_as_text(browser, tmp_path):
    with Local(tmp_path, "--sites", "east:1,west:1", "--delay", "20ms") as cluster:
        page, asked, complaints = browser.new_page(), [], []
        page.on("request", lambda request: asked.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", complaints.append)
        east, west = cluster.nodes
        page.goto(east["http_url"])
        expect(page.locator("#groups")).to_have_text("Nothing is being read or written.")

        path = f"pages/{HOSTILE}"
        cluster.isobar("bucket", "create", "pages", "--min-copies", "1", "--max-copies", "1")
        cluster.isobar("put", "-", path, input=noise(2 * MIB))
        for node in [east, west]:
            load = subprocess.Popen([ISOBAR, "load", path, "--duration", "5m", "--node", node["address"]])
            cluster.processes.append(load)
            expect(page.locator(f"[data-site={node['site']}] > .row")).not_to_contain_text(f"{node['site']}0 reads/s")
            expect(page.locator(".group .copy")).to_have_text(f"{node['name']} 100%")
            expect(page.locator("#rounds .legend")).to_contain_text(f"{node['name']} 100%")
            load.terminate()
        expect(page.locator("#decisions tr").nth(1)).to_contain_text("west-1 100%")
        expect(page.locator(".group .name")).to_have_text(path)
        expect(page.locator("#decisions td.name").first).to_have_text(path)
        assert page.title() == "Isobar" and page.locator("main script, main img").count() == 0
        assert complaints == [] and all(url.startswith(east["http_url"]) for url in asked)

        (Path(west["data_dir"]) / "incoming").rename(tmp_path / "incoming")
        expect(page.locator("[data-site=west] .node")).to_contain_text("a write failed")
        expect(page.locator("#state")).to_have_text("1 node sick")
        os.kill(west["pid"], signal.SIGKILL)
        expect(page.locator("[data-site=west] .node")).to_contain_text("dead")
        os.kill(east["pid"], signal.SIGKILL)
        expect(page.locator("#state")).to_have_text("out of touch")


def test_a_browser_signs_in_with_an_access_key(browser, secure):
    name, password = secure.key.split(":")
    page = browser.new_page(ignore_https_errors=True, http_credentials={"username": name, "password": password})
    page.goto(secure.nodes[0]["http_url"])
    expect(page.locator("#totals")).to_contain_text("Nodes up1 of 1")
