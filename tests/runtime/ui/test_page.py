"""The page of a real agent, in Chromium."""

import json
import signal

import pytest
from selenium.webdriver import ActionChains, Keys

from tests.support.browser import emulate
from tests.support.control import run
from tests.support.waiting import wait_for

QUICK = "backoff_base = 10ms\nbackoff_max = 300ms\n"
# The page's waits pass sooner, so that no test sits them out. A request times out only while
# `impatient` is set, even if it began before that.
HURRY = """
const [later, timeout] = [setTimeout, AbortSignal.timeout.bind(AbortSignal)];
window.setTimeout = (action, delay) => later(action, delay / 8);
AbortSignal.timeout = (delay) => {
  const request = new AbortController();
  const look = ({ target }) => (window.impatient ? request.abort(target.reason) : wait());
  const wait = () => timeout(delay / 20).addEventListener("abort", look);
  wait();
  return request.signal;
};
window.refreshes = 0;
const json = Response.prototype.json;
Response.prototype.json = function () { return json.call(this).finally(() => refreshes++); };
"""


class Tab:
    def __init__(self, browser, site):
        self.browser, self.site, self.js = browser, site, browser.execute_script

    def open(self):
        self.browser.get(f"http://127.0.0.1:{self.site.port}/ui")
        self.until("#rows", "")
        self.refreshed()

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(e => e.innerText)"
        return [" ".join(text.split()) for text in self.js(script, selector)]

    def until(self, selector, text):
        wait_for(
            lambda: any(text in each for each in self.texts(selector)),
            f"{text!r} in {selector}",
            context=lambda: self.texts("body")[0][:3000],
        )

    def refreshed(self):
        seen = self.js("return refreshes")
        wait_for(lambda: self.js("return refreshes") >= seen + 2, "a refresh")

    def press(self, *keys):
        ActionChains(self.browser).send_keys(*keys).perform()

    @property
    def lanes(self):
        return self.texts("#rows .name")

    @property
    def focused(self):
        return self.js("return document.activeElement.parentNode.dataset.key")


@pytest.fixture
def tab(browser, site):
    emulate(browser)
    script = browser.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", {"source": HURRY})
    yield Tab(browser, site)
    browser.get("about:blank")
    browser.execute_cdp_cmd("Page.removeScriptToEvaluateOnNewDocument", script)
    # An exception or a breach of the security policy.
    assert [each for each in browser.get_log("browser") if each["source"] != "network"] == []


def test_it_follows_the_work_by_itself(agent, site, tab):
    # With this max, as many are wanted after the workers' claims have lapsed as before.
    text = agent.task("a, b", "await go; take || true", max=9)
    site.start(text, pool_size=2, max_wait="1h", memory="free_buffer = 64M")
    tab.open()
    wait_for(lambda: tab.texts("#rows .words") == ["Idle", "Idle"], "the first depths")
    assert tab.texts("h1") == ["All is well"]

    agent.fill("b", 9)
    tab.until("#rows [data-key=b]", "Waits for a slot · ")
    tab.until("#slots", "2 of 2 in use, 7 more wanted")
    assert tab.lanes == ["b", "a"]
    assert tab.texts("[data-key=b] .reason") == ["all 2 slots of the pool are in use"]
    assert tab.texts("[data-key=b] .figures > span")[:2] == ["Depth 9", "Workers 2"]
    assert "Buffer 64M" in tab.texts("#memory")[0]
    tab.browser.find_element("css selector", "[data-key=b] summary").click()
    pids = agent.wait_for(lambda: len(rows := agent.records("start")) == 2 and rows)
    assert sorted(tab.texts(".workers td:last-child")) == sorted(row[2] for row in pids)

    agent.wait_for(lambda: any(point[1] == 9 for point in site.data()["history"]["points"]))
    agent.touch("go")
    tab.until("figcaption", "Depth 0 peak 9")
    wait_for(lambda: tab.js("return document.querySelector('.line').getBBox().height"), "a plot")
    run(agent, "pause", "a")
    tab.until("#health", "Partly paused")
    assert tab.texts(".command") == ["qagent resume"]


def test_a_failing_lane_comes_first_with_its_remedy_and_its_last_failures(agent, site, tab):
    body = "[ -e mended ] || { echo PRIVATE; kill -SEGV $$; }; take || true"
    site.start(agent.task("fine") + agent.task("pdf", body) + QUICK)
    tab.open()
    agent.fill("pdf", 1)
    tab.until("#problems", "pdf is failing")
    assert tab.texts("h1") == ["1 problem"] and tab.browser.title.startswith("1 problem")
    assert tab.texts(".command") == ["journalctl -u qagent QAGENT_LANE=pdf"]
    assert tab.lanes == ["pdf", "fine"]

    tab.press(Keys.TAB, Keys.ENTER)  # "Show lane"
    assert tab.focused == "pdf"
    assert tab.texts(".failures td:nth-child(2)")[0] == "exit code 139 (SIGSEGV)"
    agent.wait_for_log("PRIVATE")
    assert "PRIVATE" not in tab.browser.page_source
    agent.touch("mended")
    tab.until("#rows [data-key=pdf] .words", "Idle")
    assert tab.texts(".problem") == [] and tab.texts(".failures")


def test_it_says_when_it_has_lost_the_agent_and_finds_the_next(agent, site, tab):
    site.start(agent.task("a"))
    tab.open()
    agent.process.send_signal(signal.SIGSTOP)
    tab.js("window.impatient = true")
    tab.until("[role=alert]", "Lost the agent. It does not answer.")
    assert tab.texts("h1") == ["State unknown"] and tab.lanes == ["a"]
    tab.js("window.impatient = false")
    agent.process.send_signal(signal.SIGCONT)
    tab.until("h1", "All is well")

    agent.stop()
    tab.until("[role=alert]", "It cannot be reached. What you see is from ")
    assert tab.browser.title.startswith("Lost the agent")
    site.start(agent.task("b"))
    tab.until("#rows .name", "b")
    assert tab.texts("[role=alert]") == [""] and tab.lanes == ["b"]


def test_hostile_names_stay_text_and_fit_a_phone(agent, site, tab):
    markup = "<img src=x onerror=document.title=1>`b`&amp;\"'"
    names = [markup, "__proto__", "W" * 200, "\u05e9\u05dc\u05d5\u05dd"]
    for name in names:
        agent.fill(name, 1)
    site.start(agent.task(", ".join(names), command="false") + QUICK)
    emulate(tab.browser, 360, 700, "dark")
    tab.open()
    tab.until("h1", "4 problems")
    tab.js("for (const each of document.querySelectorAll('summary')) each.click()")
    tab.refreshed()
    assert sorted(tab.lanes) == sorted(names)
    assert f"{markup} is failing" in tab.texts("#problems b") and markup in tab.texts(".inside dd")
    assert tab.js("return document.images.length") == 0
    assert tab.js("return document.documentElement.scrollWidth") <= 360
    assert tab.js("return getComputedStyle(document.body).color") == "rgb(227, 229, 232)"
    refused = "try { document.body.innerHTML = '<b>' } catch (error) { return error.name }"
    assert tab.js(refused) == "TypeError"
    assert "TrustedHTML" in json.dumps(tab.browser.get_log("browser"))


def test_with_1000_lanes_work_goes_on_and_a_refresh_disturbs_nothing(agent, site, tab):
    queues = ", ".join(f"q{number:03}" for number in range(1000))
    site.start(agent.task(queues, "take || true") + agent.task("z"), pool_size=2)
    tab.open()
    assert tab.texts("#lane-count") == ["1,001"] and len(tab.lanes) == 25
    assert tab.js("return document.querySelectorAll('*').length") < 1000
    agent.fill("q999", 20)
    agent.wait_for(lambda: len(agent.records("take")) == 20)

    tab.press("/", "q9")
    assert tab.texts("#lane-count") == ["100 of 1,001"]
    tab.refreshed()
    assert tab.js("return document.activeElement.value") == "q9"
    tab.browser.find_element("id", "more").click()
    assert len(tab.lanes) == 100
    tab.press(Keys.TAB * 20, Keys.ENTER)
    chosen = tab.focused
    top = "return Math.round(document.activeElement.getBoundingClientRect().top)"
    tab.refreshed()
    place = tab.js(top)
    assert tab.js("return scrollY") > 1000

    # A note appears above, and a lane from below moves to the top.
    run(agent, "pause", "q990")
    tab.until("#problems", "Paused: q990")
    tab.until("#rows > :first-child", "q990 Paused")
    assert (tab.focused, tab.js(top)) == (chosen, pytest.approx(place, abs=1))
    assert tab.texts("#rows [open] .name") == [chosen] and len(tab.lanes) == 100

    tab.browser.refresh()
    tab.until("#lane-count", "100 of 1,001")
