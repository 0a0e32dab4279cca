#!/usr/bin/env bash
#SBATCH --output=%x-%j.log
# Runs a script of drivers/, named by the first argument, on the job's ranks.
set -eo pipefail
# shellcheck source=common.sh
source "${PWG_SLURM:-$SLURM_SUBMIT_DIR/slurm}/common.sh"
load_modules

"${LAUNCHER[@]}" "$PYTHON" "$PWG_SLURM/../drivers/$1" "${@:2}"
