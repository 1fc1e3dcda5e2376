"""An agent of tests/support/agent.py whose program can be replaced."""

import sys

MAIN = "import sys\nfrom qagent.cli import main\nsys.exit(main())\n"


def install(agent, before="", code=MAIN):
    """As a package does: a new file under the same name."""
    (new := agent.directory / "new").write_text(f"#!{sys.executable}\n{before}\n{code}")
    new.chmod(0o755)
    return new.replace(agent.directory / "program")


def start(agent, text, before="", **settings):
    agent.configure(text, state_directory="state", **settings)
    agent.start(program=[install(agent, before)]).wait_for_log("started:")


def upgrade(agent):
    result = agent.command("upgrade")
    assert result.stdout.startswith("replaced qagent"), result.stderr + agent.log_end()
