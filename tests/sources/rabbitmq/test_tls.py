"""TLS to a real broker and its API. The server's certificate names 127.0.0.1 only."""

import shutil
import subprocess
from types import SimpleNamespace

import pytest

from qagent.config.model import Queue
from qagent.config.settings.broker import Tls
from qagent.config.settings.rabbitmq import Endpoint, Management
from qagent.config.syntax.address import Host
from qagent.core.reading import Trouble
from qagent.sources.fault import SourceError
from qagent.sources.rabbitmq.management import list_queues
from tests.support.daemon import free_port
from tests.support.rabbitmq import HOST, RabbitMQ


def certify(directory, name, *extensions, issuer=None):
    argv = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", f"/CN={name}"]
    argv += ["-keyout", f"{name}.key", "-out", f"{name}.pem"]
    if issuer:
        argv += ["-CA", f"{issuer}.pem", "-CAkey", f"{issuer}.key"]
        argv += ["-addext", "basicConstraints=CA:FALSE"]
    argv += [f"-addext={extension}" for extension in extensions]
    subprocess.run(argv, cwd=directory, check=True, capture_output=True)


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    """A broker whose TLS ports, for AMQP and for the API, demand a client certificate."""
    files = tmp_path_factory.mktemp("tls")
    certify(files, "ca")
    certify(files, "stranger")
    certify(files, "server", f"subjectAltName=IP:{HOST}", issuer="ca")
    certify(files, "client", issuer="ca")
    port, api_port = free_port(), free_port()
    config = [f"listeners.ssl.1 = {HOST}:{port}"]
    config += [f"management.ssl.ip = {HOST}", f"management.ssl.port = {api_port}"]
    for prefix in ("ssl_options", "management.ssl"):
        config += [
            f"{prefix}.cacertfile = {files}/ca.pem",
            f"{prefix}.certfile = {files}/server.pem",
            f"{prefix}.keyfile = {files}/server.key",
            f"{prefix}.verify = verify_peer",
            f"{prefix}.fail_if_no_peer_cert = true",
        ]
    with RabbitMQ(management=True, config=config) as broker:
        yield SimpleNamespace(broker=broker, files=files, port=port, api_port=api_port)


def credentials(secure, ca="ca", client="client"):
    paths = (ca and f"{ca}.pem", client and f"{client}.pem", client and f"{client}.key")
    return Tls(*(path and str(secure.files / path) for path in paths))


def faults(looker, tls, host, port, api_port):
    """What AMQP and the API each have to say."""
    watched = looker.watch(Queue(Endpoint((Host(host, port),), "/", "guest", "guest", tls), "a"))
    with pytest.raises(SourceError) as api:
        list_queues(Management("https", host, api_port, "", "guest", "guest", tls), "/")
    return watched.until(depth=None), api.value.fault


def test_the_agent_finds_and_drains_queues_with_a_client_certificate(agent, secure, clients):
    client = clients(secure.broker)
    client.fill("/", {"job.a": 2})
    agent.configure(f"""
        [broker]
        url = amqps://{HOST}:{secure.port}/
        management_url = https://{HOST}:{secure.api_port}
        ca_file = {secure.files}/ca.pem
        cert_file = {secure.files}/client.pem
        key_file = {secure.files}/client.key
        [task:work]
        queues = job.*
        command = {client.taker(agent)}
    """).start("--until-idle").wait()
    assert len(agent.records("take")) == 2
    assert "cannot read" not in agent.log


@pytest.mark.parametrize("ca", ["stranger", None], ids=["another authority", "the system's"])
def test_an_untrusted_certificate_is_refused(looker, secure, ca):
    for fault in faults(looker, credentials(secure, ca), HOST, secure.port, secure.api_port):
        assert fault.trouble is Trouble.REFUSED
        assert "certificate is not accepted" in fault.cause and "ca_file" in fault.cause


def test_the_agent_refuses_a_certificate_for_another_name(agent, secure, relays):
    amqp, api = (relays(port, host="127.0.0.2").start() for port in (secure.port, secure.api_port))
    agent.configure(f"""
        [broker]
        hosts = {amqp.address}
        tls = yes
        management_url = https://{api.address}
        ca_file = {secure.files}/ca.pem
        cert_file = {secure.files}/client.pem
        key_file = {secure.files}/client.key
        [task:work]
        queues = jobs
        command = false
    """).start()
    agent.wait_for_log("certificate is not valid for '127.0.0.2'", count=2)
    agent.stop()


@pytest.mark.parametrize("client", [None, "stranger"])
def test_a_lacking_client_certificate_is_named(looker, secure, client):
    tls = credentials(secure, client=client)
    for fault in faults(looker, tls, HOST, secure.port, secure.api_port):
        assert "cert_file" in fault.cause


def test_a_port_of_the_other_kind_is_named(looker, secure):
    plain = secure.broker
    for fault in faults(looker, credentials(secure), HOST, plain.port, plain.management_port):
        assert "tls" in fault.cause.lower()
    watched = looker.watch(Queue(Endpoint((Host(HOST, secure.port),), "/", "guest", "guest"), "a"))
    assert '"tls"' in watched.until(depth=None).cause


def test_replaced_files_are_used_without_a_restart(looker, secure, clients, tmp_path):
    clients(secure.broker).fill("/", {"renewed": 1})
    key = shutil.copy(secure.files / "stranger.key", tmp_path / "key")
    tls = Tls(str(secure.files / "ca.pem"), str(secure.files / "client.pem"), str(key))
    endpoint = Endpoint((Host(HOST, secure.port),), "/", "guest", "guest", tls)
    watched = looker.watch(Queue(endpoint, "renewed"))
    assert "key values mismatch" in watched.until(trouble=Trouble.REFUSED).cause
    shutil.copy(secure.files / "client.key", key)
    watched.until(depth=1)
