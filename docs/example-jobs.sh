#!/bin/sh
# Runs one command on three branches at once, answers each job's prompt as it comes, and prints the exit codes.
# Usage: example-jobs.sh HOST REPOSITORY COMMAND
set -u
host=$1 repository=$2 command=$3

jobs=
for branch in fix-login fix-search fix-export; do
  jobs="$jobs $(hawser new -d "$host:$branch" --cwd "$repository" --worktree "$branch" -c "$command")"
done

while [ -n "$jobs" ]; do
  # Whichever stops first, by going quiet or by ending.
  job=$(hawser wait --any --idle $jobs) || exit
  if hawser capture "$job" --lines 1 | grep -q '\[y/n\] *$'; then
    hawser input "$job" y --enter
  fi
  hawser wait --exit "$job"
  echo "$job $?"
  jobs=$(printf '%s\n' $jobs | grep -vxF "$job" || true)
done
