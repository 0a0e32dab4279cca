#!/usr/bin/env bash
# Submits one run, which requeues itself and resumes until it is done. Prints the job's id.
#
#     slurm/submit.sh RANKS TIME CASE.toml [options of pwg run]...
#     slurm/submit.sh 256 2:00:00 hemker.toml --set adapt.tolerance=1e-6
set -eo pipefail
# shellcheck source=common.sh
source "$(dirname "$0")/common.sh"

[[ $1 != -h && $1 != --help ]] || usage 0
[[ $# -ge 3 && $1 =~ ^[1-9][0-9]*$ ]] || usage 2
ranks=$1 time=$2 case=$3
shift 3
if [[ ! -f $case ]]; then
    printf 'submit.sh: there is no case file %s\n' "$case" >&2
    exit 2
fi

submit --ntasks="$ranks" --time="$time" --job-name="$(basename -- "$case" .toml)" \
    "$PWG_SLURM/run.sbatch" "$(realpath -s -- "$case")" "$@"
