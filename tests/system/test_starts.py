"""Many short tasks in a row: shells on standby, and cgroups that are used again."""

import json

import pytest

from qagent.host.memory.cgroups import MOST_DYING
from tests.support.kernel import MIB, hold
from tests.system.shop import VAR, from_manual
from tests.system.test_memory import GROW, UNIT, failures, fill, lane, wait_for_ends

WHO = "echo $(grep ^0:: /proc/self/cgroup) $(id -un) $(nice) $(grep ^CapPrm /proc/$$/status)"
# What so many earlier tasks would have left, since an emulated host takes long over each.
LEAVE_DYING = """
sub put { open my $file, ">", $_[0] or die $!; print $file 0 }
($unit, $count) = @ARGV;
for (1..$count) {
    mkdir "$unit/seed"; put "$unit/seed/cgroup.procs"; put "seed.$_";
    put "/sys/fs/cgroup/cgroup.procs"; rmdir "$unit/seed" or die $!;
}
"""


def cgroups(shop):
    return shop.run(f"find {UNIT} -name 'worker-*'").split()


def dying(shop):
    return int(shop.run(f"grep ^nr_dying_descendants {UNIT}/cgroup.stat").split()[1])


def test_each_worker_has_its_own_cgroup_and_account_and_no_shell_stays(shop):
    shop.override_unit(*from_manual("systemd.md", "AmbientCapabilities=").splitlines()[1:])
    shop.run(f"cd {VAR}; install -m 666 /dev/null plain.seen; cp -p plain.seen other.seen")
    lane(shop, "plain", f"{WHO} >> plain.seen", jobs=25, max=2)
    lane(shop, "other", f"{WHO} >> other.seen", jobs=25, max=2, user="www-data", nice=5)
    shop.run("systemctl start qagent")
    places = []
    for name, account in (("plain", ["qagent", "0"]), ("other", ["www-data", "5"])):
        wait_for_ends(shop, name, 25)
        for place, *who, _, capabilities in map(str.split, shop.read(f"{name}.seen").splitlines()):
            assert (who, int(capabilities, 16)) == (account, 0)
            assert "/qagent.service/workers/worker-" in place
            places.append(place)
    assert len(set(places)) == 50
    children = f"cat /proc/{shop.unit('MainPID')}/task/*/children"
    shop.wait_for(lambda: not shop.run(children) and not cgroups(shop), "the agent alone")
    assert failures(shop, "plain") == failures(shop, "other") == []


@pytest.mark.vm
def test_removed_cgroups_do_not_pile_up_and_a_reused_one_tells_of_its_own_worker(shop):
    where = "read place < /proc/self/cgroup; echo $place >"
    lane(shop, "litter", f"{where} cache.$$", jobs=0, max=2)
    lane(shop, "poison", f"{where} poison.place; exec {GROW}", jobs=0, memory_limit="48M")
    lane(shop, "spike", f"{where} spike.place; {hold(90, 'undef $held')}", jobs=0)
    lane(shop, "small", f"{where}> small.place; exit 3", jobs=0)
    shop.configure("[agent]\npool_size = 2\n")
    shop.run("systemctl start qagent")
    shop.run(f"cd {VAR}; perl -e '{LEAVE_DYING}' {UNIT} {MOST_DYING - 10}")
    fill(shop, "litter", 40)
    wait_for_ends(shop, "litter", 40)
    assert MOST_DYING - 10 <= dying(shop) <= MOST_DYING + 15  # one for each task, without reuse
    kept = {path.rpartition("/")[2] for path in cgroups(shop)}
    assert 0 < len(kept) < 20

    def run_alone(name, has_ended):
        """Return its cgroup. The one that was last given back is the next to be used."""
        shop.run("sleep 3")
        fill(shop, name, 1)
        shop.wait_for(has_ended, f"the end of {name}")
        return shop.read(f"{name}.place").strip().rpartition("/")[2]

    used = {
        run_alone("poison", lambda: failures(shop, "poison")),
        run_alone("spike", lambda: "end" in shop.read("spike")),  # past the limit before it
        run_alone("small", lambda: failures(shop, "small")),
    }
    assert len(used) == 1 and used <= kept
    assert "out of memory" in failures(shop, "poison")[0]
    assert "out of memory" not in failures(shop, "small")[0]
    shop.run("systemctl stop qagent")
    lanes = json.loads(shop.run("cat /var/lib/qagent/state.json"))["lanes"]
    assert 85 * MIB < lanes["spike"]["peak"] < 105 * MIB
    assert lanes.get("small", {}).get("peak", 0) < 10 * MIB
