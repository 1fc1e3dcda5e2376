#!/bin/sh
# Runs on the test host: a consumer that sends no events. It takes the jobs of the spool queue $1, and
# is busy with each until var/release exists. On TERM it finishes its job and exits.
trap 'stop=1; echo "$1" >>var/signalled' TERM
echo $$ >>"var/$1.pids"
until [ "$stop" ]; do
    if rm "var/spool/$1/job" 2>/dev/null; then
        echo $$ >var/started
        until [ -e var/release ]; do sleep 0.2; done
        echo $$ >var/finished
    fi
    sleep 0.2
done
