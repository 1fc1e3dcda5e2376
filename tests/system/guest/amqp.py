"""Runs on the test host: `amqp.py publish QUEUE MESSAGE...` and `amqp.py work QUEUE BATCH`."""

import os
import pwd
import sys

import pika

action, queue, *arguments = sys.argv[1:]
with pika.BlockingConnection(pika.ConnectionParameters("127.0.0.1", heartbeat=0)) as connection:
    channel = connection.channel()
    if action == "publish":
        channel.confirm_delivery()
        channel.queue_declare(queue, durable=True)
        for message in arguments:
            channel.basic_publish("", queue, message.encode())
    else:
        for _ in range(int(arguments[0])):
            method, _, body = channel.basic_get(queue)
            if not method:
                break
            with open("var/handled", "a") as record:
                print(body.decode(), file=record)
            print(f"handled {body.decode()} as {pwd.getpwuid(os.getuid()).pw_name}")
            channel.basic_ack(method.delivery_tag)
