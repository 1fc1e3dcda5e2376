"""Appended to the recipe's shop.py. `python3 shop.py WORD...` publishes tasks."""

import os
import signal
import sys
import time

from celery import shared_task


def record(name, word):
    with open(name, "a") as file:
        print(word, os.getpid(), time.time(), file=file)


@shared_task(name="shop.send_mail", bind=True)
def send_mail(task, word):
    """Waits for the file "go". "bad" always fails; "flaky" fails once; "fatal" is killed once."""
    record("tries", word)
    while not os.path.exists("go"):
        time.sleep(0.05)
    if word == "bad":
        raise ValueError(word)
    if word == "fatal" and not task.request.delivery_info["redelivered"]:
        os.kill(os.getpid(), signal.SIGKILL)
    if word == "flaky" and not task.request.retries:
        raise task.retry(countdown=0)
    record("handled", word)


if __name__ == "__main__":
    for word in sys.argv[1:]:
        send_mail.delay(word)
