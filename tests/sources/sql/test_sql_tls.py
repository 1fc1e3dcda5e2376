"""The servers' certificate names 127.0.0.1 only."""

import pytest

from qagent.config.model import Queue
from qagent.core.reading import Trouble
from tests.sources.rabbitmq.test_tls import certify
from tests.sources.sql.tables import Table, origin
from tests.support.databases import HOST, MariaDB, PostgreSQL

pytestmark = pytest.mark.server


@pytest.fixture(scope="module", params=[MariaDB, PostgreSQL])
def secure(request):
    """A database whose server takes only clients with a certificate, and the directory of those."""
    server = request.param()
    files = server.directory
    certify(files, "ca")
    certify(files, "server", f"subjectAltName=IP:{HOST}", issuer="ca")
    certify(files, "client", issuer="ca")
    server.own(files / "server.key")
    (files / "hba").write_text(
        "local all all trust\nhostssl all all all scram-sha-256 clientcert=verify-ca\n"
    )
    names = {"ca": "ca.pem", "cert": "server.pem", "key": "server.key"}
    if server.kind == "mysql":
        server.options = [f"--ssl-{key}={files / name}" for key, name in names.items()]
    else:
        server.options = [f"--ssl_{key}_file={files / name}" for key, name in names.items()]
        server.options += ["--ssl=on", f"--hba_file={files}/hba"]
    with server:
        database = server.new_database()
        Table(database, "laravel").create().add("mail", 2)
        if server.kind == "mysql":
            server.execute("ALTER USER app@'%' REQUIRE X509")
        yield database, files


def test_both_certificates_are_checked(secure, looker, tmp_path):
    database, files = secure
    ca = f"tls = yes\nca_file = {files}/ca.pem\n"
    client = f"cert_file = {files}/client.pem\nkey_file = {files}/client.key\n"

    def watch(more, host=HOST):
        url = database.url().replace(HOST, host)
        return looker.watch(Queue(origin(tmp_path, url, "laravel", more), "mail"))

    watch(ca + client).until(depth=2)
    watch(ca).until(trouble=Trouble.REFUSED)
    assert '"ca_file"' in watch("tls = yes\n" + client).until(trouble=Trouble.REFUSED).cause
    misnamed = watch(ca + client, "localhost")
    assert "a name that the certificate holds" in misnamed.until(trouble=Trouble.REFUSED).cause


def test_a_server_without_tls_gets_no_login(served, looker, tmp_path):
    watched = looker.watch(Queue(origin(tmp_path, served.url(), "laravel", "tls = yes"), "mail"))
    watched.until(trouble=Trouble.REFUSED, cause="the server does not offer TLS")
