#!/usr/bin/env bash
#SBATCH --job-name=pwg
#SBATCH --output=pwg-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue
# One run; the arguments are those of `pwg run`. slurm/submit.sh submits it with the site's settings.
#
# pwg asks SLURM when the job ends, saves every level, and exits with status 3 rather than start a
# level that will not fit. The job then goes back into the queue, and resumes. pwg fails, and so
# ends the cycle, if the same level does not fit twice.
set -eo pipefail
# SLURM runs a copy of this file, so its own path says nothing.
# shellcheck source=common.sh
source "${PWG_SLURM:-$SLURM_SUBMIT_DIR/slurm}/common.sh"
load_modules

echo "Job $SLURM_JOB_ID, start $((${SLURM_RESTART_COUNT:-0} + 1)), $SLURM_NTASKS ranks, $(date)"
resume=(--resume)
for word in "$@"; do
    # --force asks for a new start, but only of the first.
    [[ $word != --force || ${SLURM_RESTART_COUNT:-0} -gt 0 ]] || resume=()
done
"${LAUNCHER[@]}" "$PYTHON" -m pwg run "${resume[@]}" "$@" &
launcher=$!

cancelled=
trap 'kill -USR1 "$launcher"' USR1 # from scancel --batch --signal=USR1, or sbatch --signal=B:USR1
trap 'cancelled=yes' TERM          # from scancel or pre-emption, which signal the ranks as well

# A trapped signal ends `wait` early, and the launcher's status comes from waiting again.
while kill -0 "$launcher" 2>/dev/null; do
    wait "$launcher" || true
done
status=0
wait "$launcher" || status=$?

if [[ $status -eq 3 && -z $cancelled ]]; then
    echo "Requeueing job $SLURM_JOB_ID to resume."
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
