#!/bin/sh
# NAME FILE SECONDS: a job that notes its start and its end, and which agent started it.
echo "$1 start $(date +%s.%N) $PPID" >>"$2"
sleep "$3"
echo "$1 end $(date +%s.%N) $PPID" >>"$2"
