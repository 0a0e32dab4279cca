#!/usr/bin/env bash
# Submits a scaling series: a job for each rank count, and a last one that writes the table and the
# plot into FOLDER. Prints the jobs' ids.
#
#     slurm/scaling.sh weak|strong FOLDER RANKS,RANKS,... TIME [options of drivers/scaling.py]...
#     slurm/scaling.sh weak study 128,512,2048 0:10:00 --mesh adapted --unknowns 5e5
set -eo pipefail
# shellcheck source=common.sh
source "$(dirname "$0")/common.sh"

[[ $1 != -h && $1 != --help ]] || usage 0
[[ $# -ge 4 && $1 =~ ^(weak|strong)$ && $3 =~ ^[1-9][0-9]*(,[1-9][0-9]*)*$ ]] || usage 2
kind=$1 folder=$2 counts=$3 time=$4
shift 4

mkdir -p -- "$folder"
folder=$(realpath -- "$folder")
# In the name of a log file, sbatch takes % for the start of a pattern.
log=--output=${folder//%/%%}/%x-%j.log
ids=
for ranks in ${counts//,/ }; do
    id=$(submit --ntasks="$ranks" --time="$time" --job-name="pwg-$kind-$ranks" "$log" \
        "$PWG_SLURM/driver.sbatch" scaling.py "$kind" --out "$folder" "$@")
    echo "$id"
    ids+=:$id
done
submit --ntasks=1 --time=5 --job-name="pwg-$kind-report" --dependency="afterany$ids" "$log" \
    "$PWG_SLURM/driver.sbatch" scaling_report.py "$folder"
