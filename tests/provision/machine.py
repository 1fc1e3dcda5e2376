"""What a booted test host can do, whether it is a container or a virtual machine."""

import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

import testinfra.backend.base
import testinfra.host

BOOT_TIMEOUT = 600


class Machine:
    """A throw-away Debian system. Subclasses start it, reach it and stop it."""

    def __init__(self):
        self.directory = Path(tempfile.mkdtemp(prefix="qagent-host-"))
        self.daemon = None
        self.host = testinfra.host.Host(_Backend(self))

    def power_on(self):
        raise NotImplementedError

    def power_off(self):
        raise NotImplementedError

    def shell(self, command=None):
        """The argv that runs a shell command there as root; with none, an interactive shell."""
        raise NotImplementedError

    def run(self, command, *, input=b"", check=True, timeout=600):
        """Run a shell command as root; the result's `stdout` and `stderr` are text."""
        data = input.encode() if isinstance(input, str) else input
        done = subprocess.run(self.shell(command), input=data, capture_output=True, timeout=timeout)
        done.stdout = done.stdout.decode(errors="replace")
        done.stderr = done.stderr.decode(errors="replace")
        if check and done.returncode:
            raise RuntimeError(f"{command}: exit {done.returncode}\n{done.stdout}{done.stderr}")
        return done

    def write(self, path, content, *, mode=0o644):
        """Create or replace a file there, with its directories, in one step."""
        new = shlex.quote(f"{path}~")
        self.run(
            f"install -D -m {mode:o} /dev/stdin {new} && mv {new} {shlex.quote(str(path))}",
            input=content,
        )

    def copy(self, source, path):
        """Copy a file or a directory from here to `path` there."""
        source = Path(source)
        if source.is_dir():
            tar = ["tar", "-c", "--exclude=__pycache__", "-C", source, "."]
            archive = subprocess.run(tar, capture_output=True, check=True).stdout
            target = shlex.quote(str(path))
            self.run(f"mkdir -p {target} && tar -x --no-same-owner -C {target}", input=archive)
        else:
            self.write(path, source.read_bytes(), mode=source.stat().st_mode & 0o777)

    def install(self, deb):
        """Install or upgrade a package whose dependencies are there already."""
        self.copy(deb, f"/root/{deb.name}")
        self.run(f"dpkg --install /root/{shlex.quote(deb.name)}")

    def boot_id(self):
        """Something that differs from one boot to the next, or None while the host is down."""
        return self._ask("cat /proc/sys/kernel/random/boot_id") or None

    def reboot(self):
        before = self.boot_id()
        assert before, "the host is not running"
        self.run("systemctl reboot", check=False)
        self.daemon.wait_until(lambda: self.boot_id() not in (None, before), BOOT_TIMEOUT)
        self.wait_for_boot()

    def wait_for_boot(self):
        ask = "systemctl is-system-running --wait"
        self.daemon.wait_until(lambda: self._ask(ask) in ("running\n", "degraded\n"), BOOT_TIMEOUT)

    def close(self):
        try:
            if self.daemon:
                self.power_off()
        finally:
            shutil.rmtree(self.directory)

    def _ask(self, command):
        return self.run(command, check=False).stdout


class _Backend(testinfra.backend.base.BaseBackend):
    NAME = "provisioned"

    def __init__(self, machine):
        super().__init__("qagent-test")
        self._machine = machine

    def run(self, command, *args, **kwargs):
        command = self.get_command(command, *args)
        done = self._machine.run(command, check=False)
        return self.result(done.returncode, command.encode(), done.stdout, done.stderr)
