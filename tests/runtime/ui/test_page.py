"""The page of a real agent, in Chromium."""

import json
import re
import shlex
import signal
import subprocess
import sys
import time

import pytest
from selenium.webdriver import ActionChains, Keys

from qagent.cli.operating import view
from tests.support.agent import QAGENT
from tests.support.applications import Laravel
from tests.support.browser import emulate
from tests.support.control import run, status
from tests.support.redis import Redis
from tests.support.schedules import schedule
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

    def click(self, selector):
        self.browser.find_element("css selector", selector).click()

    def filtered(self, text):
        box = self.browser.find_element("id", "filter")
        box.send_keys(Keys.CONTROL, "a")
        box.send_keys(text or Keys.DELETE)
        return self.lanes

    def top(self, selector):
        script = "return document.querySelector(arguments[0]).getBoundingClientRect().top"
        return self.js(script, selector)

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


class Queues:
    """Laravel's, on a real Redis. In a worker's script, `pop` takes a job, or fails."""

    def __init__(self, server, agent):
        self.url, self.client, self._agent = server.url(), server.client(), agent
        self.broker = f"[broker]\nurl = {self.url}\nlayout = laravel\n"
        lpop = (
            f'redis-cli -u {self.url} lpop "${{QAGENT_STORE:+$QAGENT_STORE:}}queues:$QAGENT_QUEUE"'
        )
        self._pop = f'pop() {{ [ -n "$({lpop})" ]; }}\n'

    def task(self, queues, body="pop || true", **keys):
        keys = {"queues": queues, "command": self._agent.worker(self._pop + body), **keys}
        lines = (f"{key} = {value}\n" for key, value in keys.items())
        return f"[task:{queues.partition(',')[0]}]\n{''.join(lines)}"

    def send(self, queue, number=1, age=0, prefix=""):
        job = json.dumps({"createdAt": int(time.time() - age)})
        self.client.rpush(f"{prefix}queues:{queue}", *[job] * number)


@pytest.fixture(scope="module")
def redis_server():
    with Redis() as server:
        yield server


@pytest.fixture
def queues(redis_server, agent):
    with redis_server.client() as client:
        client.flushall()
    return Queues(redis_server, agent)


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
    assert tab.texts("[data-key=b] .figures > span")[:3:2] == ["Depth 9", "Workers 2"]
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
    assert tab.texts(".command") == [f"qagent resume a -c {agent.ini}"]


def test_a_failing_lane_comes_first_with_its_remedy_and_its_last_failures(agent, site, tab):
    body = "[ -e mended ] || { echo PRIVATE; kill -SEGV $$; }; take || true"
    site.start(agent.task("fine") + agent.task("pdf", body) + QUICK)
    tab.open()
    agent.fill("pdf", 1)
    tab.until("#problems", "pdf is failing")
    assert tab.texts("h1") == ["1 problem"] and tab.browser.title.startswith("1 problem")
    assert tab.texts(".command") == []  # this agent has no journal
    tab.until("#problems", "It retries by itself. The log is the agent's standard error.")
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
    tab.until("#problems", "q990 is paused")
    tab.until("#rows > :first-child", "q990 Paused")
    assert (tab.focused, tab.js(top)) == (chosen, pytest.approx(place, abs=1))
    assert tab.texts("#rows [open] .name") == [chosen] and len(tab.lanes) == 100

    tab.browser.refresh()
    tab.until("#lane-count", "100 of 1,001")


def test_the_headline_agrees_with_the_rows_and_counts_only_what_is_known(agent, site, tab, queues):
    text = queues.task("slow", "await go", max=1) + queues.task("large", memory="9000G")
    for name in ("first", "second"):
        command = agent.worker("await go")
        text += f"[consumer:{name}]\nqueues = shared\nprocesses = 1\ncommand = {command}\n"
    text += "[consumer:futile]\nqueues = empty\nmax = 1\nmin = 1\ncommand = true\n"
    counter = agent.worker("[ -e broken ] && echo PRIVATE error || echo 0")
    text += queues.task("counted", source="command", depth_command=counter)
    queues.client.rpush("slow", *range(3))
    queues.client.rpush("shared", *range(20))
    broker = queues.broker.replace("laravel", "list")  # which tells only the depth
    site.start(broker + text, max_wait="300ms", pool_size=8, memory="free_buffer = 64M")
    tab.open()
    tab.until("#summary", "23 messages waiting in 6 lanes.")
    agent.touch("broken")
    for name, words, note in [
        ("slow", "Stalled", "slow is stalled: nothing taken in"),
        ("large", "Never fits in memory", "large can never fit in memory: it needs 8.8T"),
        ("futile", "Does nothing", "the workers of futile exit with nothing done"),
    ]:
        tab.until(f"[data-key={name}] .warn .words", words)
        assert note in " ".join(status(agent)["notes"])
    assert re.fullmatch(r"Oldest ≥\d+[sm]", tab.texts("[data-key=slow] .figures > span")[1])
    tab.until("[data-key=counted] .words", "Depth unknown")
    assert "All is well" not in tab.browser.title and not tab.texts("h1.good")

    tab.until("#summary", "23 messages waiting and 1 queue of unknown depth in 6 lanes.")
    assert view.waiting(status(agent)) == "23 messages waiting and 1 queue of unknown depth"
    assert tab.texts("figcaption b")[0] == "23+?"
    assert tab.filtered("source") == tab.filtered("unknown") == ["counted"]

    whole = "it must print one whole number, but printed something else"
    assert tab.texts(".reason") == [f"the depth_command fails: {whole}"]
    tab.until(".problem", f"The depth_command of counted fails: {whole} Show lane")
    assert "PRIVATE" not in tab.browser.page_source and counter not in tab.browser.page_source
    told = f"the depth_command of counted ({counter}) fails: {whole}: PRIVATE error"
    assert told in status(agent)["problems"]
    wait_for(lambda: site.data()["history"]["points"][-1][1] is None, "a gap in the plot")


def test_its_advice_can_be_pasted_and_does_only_what_it_says(agent, site, tab, queues):
    text = queues.task("a, b") + queues.task("pdf", "exit 3") + QUICK
    text += queues.task("old", "await go", late_after="1m", max=1)
    queues.send("pdf")
    queues.send("old", age=600)
    site.start(queues.broker + text, max_wait="1h", pool_size=4)
    tab.open()
    tab.until("[data-key=old] .bad .words", "Late")
    assert tab.texts("[data-key=old] .figures > span")[1] in ("Oldest 10m", "Oldest 11m")
    tab.until("#problems", "old is late: a message has waited for 1")
    tab.until("[data-key=pdf] .words", "Failing")
    assert tab.filtered("backoff") == ["pdf"] and tab.filtered("late") == ["old"]
    tab.filtered("")

    run(agent, "pause", "a", "pdf")
    tab.until("[data-key=pdf] .words", "Failing, and paused")
    tab.click("#problems summary")
    [failing] = tab.texts("[data-key='failing pdf']")
    assert "It is paused" in failing and "by itself" not in failing
    [pasted] = tab.texts("[data-key='paused a'] .command")
    program, *arguments = shlex.split(pasted)
    assert program == "qagent"
    subprocess.run([*QAGENT, *arguments], env=agent.env, check=True, capture_output=True)
    assert [lane["name"] for lane in status(agent)["lanes"] if lane["paused"]] == ["pdf"]


def test_work_that_no_lane_watches_is_shown_and_so_is_a_refusal_to_list(agent, site, tab, queues):
    queues.client.execute_command("ACL SETUSER blind on >PRIVATE ~* +@all -scan")
    blind = queues.url.replace("//", "//blind:PRIVATE@").replace("/0", "/1")
    text = f"[broker:blind]\nurl = {blind}\nlayout = laravel\n"
    queues.send("forgotten", 7)
    site.start(queues.broker + text + queues.task("a") + queues.task("b", broker="blind"))
    tab.open()
    tab.until("[data-key^=unwatched] b", 'No lane watches "forgotten" at Redis')
    assert "ignore_queues" in tab.texts("[data-key^=unwatched] p")[1]
    tab.until("[data-key^=unlisted]", "Work that no lane watches cannot be seen at Redis")
    assert tab.texts("h1.warn") == ["Running, with 2 notes"]
    assert "PRIVATE" not in tab.browser.page_source


def test_among_300_lanes_those_in_need_come_first_and_any_order_can_be_had(
    agent, site, tab, queues
):
    names = [f"q{number:03}" for number in range(148)]
    grow = f"{sys.executable} -c 'import time; held = b\"x\" * (100 << 20); time.sleep(600)'"
    text = "[store:DE]\nprefix = DE:\n[store:AT]\nprefix = AT:\n"
    text += queues.task(", ".join(names), "pop; case $QAGENT_QUEUE in q10?) sleep 600;; esac")
    text += queues.task("deep", "sleep 600", max=1) + queues.task("large", f"pop; {grow}", max=1)
    # Before the start, since no message counts as older than the last depth of zero.
    queues.send("deep", 200, age=90, prefix="AT:")
    queues.send("deep", 2, age=900, prefix="DE:")
    site.start(queues.broker + text, pool_size=16, max_wait="1h")
    run(agent, "pause", "q*")
    for name in names[:30]:
        queues.send(name, prefix="DE:")
    tab.open()
    tab.until("#summary", "232 messages waiting in 300 lanes.")
    run(agent, "resume")
    agent.wait_for(lambda: len(agent.records("end")) >= 30)

    for name in names[100:105]:
        queues.send(name, prefix="DE:")
    queues.send("large", prefix="AT:")
    first = ["AT/deep", "DE/deep", "AT/large"]
    wait_for(lambda: tab.lanes[:3] == first, "those in need", context=lambda: tab.lanes)
    large = "[data-key='AT/large'] .figures > :nth-child(4)"
    wait_for(lambda: re.fullmatch(r"Memory 1\d\dM", tab.texts(large)[0]), "its memory")
    assert tab.texts(".by-lane td")[0] == "AT/large"

    for order, lane in {"oldest": "DE/deep", "depth": "AT/deep", "name": "AT/deep"}.items():
        tab.click(f"#columns [value={order}]")
        assert tab.lanes[0] == lane
    assert tab.lanes[1:3] == ["AT/large", "AT/q000"]
    tab.click("#columns [value=memory]")
    tab.browser.refresh()
    tab.until("#rows > :first-child", "AT/large")
    assert tab.texts("[aria-pressed=true]") == ["Memory"]

    for glob, found in {
        "DE/*": 150,
        "q0?7": 20,
        "*/q14[!0-5]": 4,
        "at/* max": 1,
        "[z-a]": 0,
    }.items():
        tab.filtered(glob)
        assert tab.texts("#lane-count") == [f"{found} of 300"]


BROKEN_WORDS = """
const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
const [range, broken] = [new Range(), []];
while (walker.nextNode()) {
  for (const word of walker.currentNode.data.matchAll(/\\w+/g)) {
    range.setStart(walker.currentNode, word.index);
    range.setEnd(walker.currentNode, word.index + word[0].length);
    if (range.getClientRects().length > 1) broken.push(word[0]);
  }
}
return broken;
"""


def test_an_opened_lane_stays_put_and_reads_well_on_a_phone(agent, site, tab, queues):
    body = "[ -e mended-$QAGENT_QUEUE ] || { sleep 0.2; kill -SEGV $$; }; pop || true"
    for name in ("a", "b", "pdf"):
        queues.send(name)
    site.start(queues.broker + queues.task("a, b, pdf", body) + QUICK, pool_size=6)
    tab.open()
    tab.until("h1", "3 problems")
    tab.click("[data-key=pdf] summary")
    wait_for(lambda: len(tab.texts(".failures tbody tr")) == 5, "five failures")
    assert tab.texts(".failures th") == ["Worker", "How it ended", "Ran", "Ago"]

    for width, name, left in ((1280, "a", "2 problems"), (320, "b", "1 problem")):
        emulate(tab.browser, width, 1200)
        tab.refreshed()
        parts = ("[data-key=pdf]", ".failures")
        places = [pytest.approx(tab.top(part), abs=1) for part in parts]
        agent.touch(f"mended-{name}")
        tab.until("h1", left)
        for _ in range(3):
            tab.refreshed()
            assert [tab.top(part) for part in parts] == places
    assert tab.js(BROKEN_WORDS) == []
    assert tab.js("return document.documentElement.scrollWidth") <= 320

    tab.click("[data-key=pdf] summary")
    tab.refreshed()
    assert tab.js("return getComputedStyle(health).paddingBottom") == "0px"
    tab.browser.find_element("id", "sort").send_keys("By name")
    assert tab.lanes == ["a", "b", "pdf"]


def test_maintenance_mode_is_named_and_ends_with_artisan_up(agent, site, tab, queues, tmp_path):
    shop = Laravel(tmp_path / "shop", queues.url, reporter=False)
    shop.run("down")
    shop.send("one")
    text = f"""{queues.broker}prefix = shop_database_
[consumer:shop]
queues = default
processes = 1
command = php {shop.directory}/artisan queue:work --sleep=0.2
"""
    site.start(text, max_wait="300ms")
    tab.open()
    tab.until("[data-key=shop] .reason", "because its application is in maintenance mode")
    tab.click("[data-key=shop] summary")
    assert "Maintenance mode" in tab.texts(".words")[0] and not tab.texts("h1.good")
    assert "php artisan up" in tab.texts("#problems")[0] + tab.texts(".advice")[0]
    told = agent.command("status").stdout
    assert "maintenance mode" in " ".join(told.split())
    assert "stuck_after" not in told + tab.texts("body")[0]

    shop.run("up")
    tab.until("h1", "All is well")
    wait_for(lambda: shop.words("handled") == ["one"], "the job")


def test_failed_jobs_are_counted_in_their_row_and_their_class_stays_text(agent, site, tab):
    event = json.dumps({"event": "failed", "class": "<b>App\\Jobs\\Mail</b>"})
    say = f"printf '%s\\n' {shlex.quote(event)} >/dev/fd/$QAGENT_EVENTS_FD"
    command = agent.worker(f"for n in 1 2 3 4 5 6; do {say}; done; exec sleep 600")
    site.start(f"[consumer:mail]\nprocesses = 1\ncommand = {command}\n")
    tab.open()
    tab.until("[data-key=mail] .reason", "6 jobs failed in 15m")
    tab.until("[data-key=mail] .words", "Jobs failing")
    assert not tab.texts("h1.good")
    tab.click("[data-key=mail] summary")
    tab.until("table.jobs tbody", "6 <b>App\\Jobs\\Mail</b>")
    assert "qagent failed" in tab.texts(".advice")[0]


def test_schedules_have_a_card_of_their_own_and_take_no_slot_of_the_pool(agent, site, tab):
    text = agent.task("mail") + "".join(schedule(agent, f"quiet{n}") for n in range(5))
    text += schedule(agent, "import", "exit 3") + schedule(agent, "sitemap", "await go")
    site.start(text, pool_size=2, memory="free_buffer = 1M")
    tab.open()
    tab.until("h1", "All is well")
    assert "in 1 lane, and 7 schedules." in tab.texts("#summary")[0]
    assert (tab.lanes, tab.texts("#runs .words")) == (["mail"], ["Scheduled"] * 5)

    run(agent, "trigger", "import", "--wait", expect=1)
    run(agent, "trigger", "sitemap")
    tab.until("[data-key=sitemap] .state", "Running 1 run going for")
    tab.until("[data-key=import] .figures", "Result failed, exit 3 Next run in")
    assert "0 of 2 in use Running 0" in tab.texts("#slots")[0]
    assert "Schedules use 1 of their own 4 slots." in tab.texts("#slots")[0]
    tab.click("#problems .link")
    assert tab.focused == "import"
    assert "-02-29 00:00 JST" in tab.texts("[data-key=import] dl")[0]
    assert "exit code 3" in tab.texts("[data-key=import] .failures")[0]

    agent.touch("go")
    tab.click("#more-runs")
    tab.until("[data-key=sitemap] .figures", "Result ok in")
    assert len(tab.texts("#runs .name")) == 7
    emulate(tab.browser, width=320)
    assert tab.js("return document.documentElement.scrollWidth") <= 320
