#!/bin/sh
# Runs on the test host: takes the spool's one job and stays busy until var/release exists.
rm var/spool/jobs/job || exit 0
if [ -e var/escape ]; then
    setsid sh -c 'trap "" TERM; exec sleep 3600' &
    echo $! >var/escaped
fi
env >var/environment
cat /proc/self/status >var/status
echo $$ >var/started
until [ -e var/release ]; do sleep 0.2; done
echo $$ >var/finished
