"""The recipes, under the real agent on a real broker."""

import pytest

from tests.support.scrape import Site

FASTER = "smoothing_window = 0\nscale_up_cooldown = 0\nscale_down_cooldown = 1s\n"
WORDS = [f"slow{number:02}" for number in range(40)]


def start(agent, application, url):
    site = Site(agent)
    agent.env |= application.env
    site.start(f"[broker]\nurl = {url}\n{application.section}{FASTER}", autoscaler_interval="200ms")
    return site


def test_a_recipe_scales_from_zero_to_max_and_back_and_counts_every_message(
    application, agent, rabbitmq, vhost
):
    site = start(agent, application, rabbitmq.url(vhost))

    def at_rest(page):
        return page("worker_exits_total") == page("worker_starts_total") and not page(
            "autoscaler_target_workers"
        )

    # The queue does not exist yet: one worker creates it, and is scaled away.
    agent.wait_for_log("mail scales from 0 to 1 worker: a queue is missing")
    assert site.until(at_rest, "no workers")("worker_starts_total") == 1

    application.send(*WORDS, "bad", "flaky")
    most = application.most
    page = site.until(lambda page: page("worker_busy_workers") == most, "every worker busy")
    assert page("messenger_messages_in_flight", transport=application.transport) == most
    assert page("autoscaler_current_workers") == page("autoscaler_target_workers") == most

    application.release()
    agent.wait_for(lambda: len(application.words("handled")) > len(WORDS), "every message")
    page = site.until(at_rest, "no workers")
    agent.stop()

    assert application.words("handled") == ["flaky", *WORDS]
    assert application.words("tries") == ["bad", "flaky", "flaky", *WORDS]
    labels = {"transport": application.transport, "message_class": application.job_class}
    assert page("messages_processed_total", consumer="mail", transport=application.transport) == 41
    assert page("messenger_messages_processed_total", **labels) == 41
    assert page("messenger_messages_failed_total", **labels) == 2
    assert page("messenger_messages_retried_total", **labels) == 1
    assert page("messenger_message_duration_seconds_count", **labels) == 43
    assert not page("messenger_messages_in_flight")
    assert page("worker_starts_total") == agent.summary["workers"]["spawned"]
    assert agent.summary["workers"]["max_concurrent"] == most
    assert agent.summary["workers"]["failed"] == page("worker_sigkills_total") == 0


@pytest.mark.parametrize("application", ["celery"], indirect=True)
def test_a_celery_task_whose_process_is_killed_runs_again(application, agent, rabbitmq, vhost):
    application.release()
    application.send("fatal")
    site = start(agent, application, rabbitmq.url(vhost))
    page = site.until(lambda page: page("worker_exits_total", exit_code="0"), "a scale-down")
    assert application.words("tries") == ["fatal", "fatal"]
    assert application.words("handled") == ["fatal"]
    assert not page("messenger_messages_in_flight")


@pytest.mark.parametrize("application", ["celery"], indirect=True)
def test_a_celery_task_that_is_lost_counts_as_failed(application, agent, rabbitmq, vhost):
    shop = application.directory / "shop.py"
    shop.write_text(shop.read_text().replace("worker_lost = True", "worker_lost = False"))
    application.release()
    application.send("fatal")
    site = start(agent, application, rabbitmq.url(vhost))
    page = site.until(lambda page: page("worker_exits_total", exit_code="0"), "a scale-down")
    assert page("messenger_messages_failed_total", message_class=application.job_class) == 1
    assert (application.words("tries"), application.words("handled")) == (["fatal"], [])


@pytest.mark.parametrize("application", ["celery"], indirect=True)
def test_celery_declares_no_queue_that_rabbitmq_4_3_refuses(application, agent, rabbitmq, vhost):
    application.send("held")
    start(agent, application, rabbitmq.url(vhost))
    agent.wait_for(lambda: application.words("tries"), "a worker at work")
    queues = rabbitmq.api("GET", "queues", vhost)
    application.release()
    assert [each["name"] for each in queues if not (each["durable"] or each["exclusive"])] == []


@pytest.mark.parametrize("application", ["symfony"], indirect=True)
def test_the_agent_finds_the_queue_by_symfonys_own_dsn(application, agent, rabbitmq, vhost):
    dsn = f"{rabbitmq.url(vhost)}/messages?heartbeat=30&auto_setup=true"
    application.env["MESSENGER_TRANSPORT_DSN"] = dsn
    application.send("one", "two")
    dotenv = application.directory / "app.env"
    dotenv.write_text(f"MESSENGER_TRANSPORT_DSN={dsn}\n")
    broker = f"[broker]\nenv_file = {dotenv}\nurl = ${{MESSENGER_TRANSPORT_DSN}}\n"
    result = agent.configure(broker + application.section).command("check", "--connect")
    assert f'vhost "{vhost}": 2 messages' in result.stdout
