#!/usr/bin/env bash
#SBATCH --job-name=pwg
#SBATCH --output=pwg-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue
# One run; the arguments are those of `pwg run`. slurm/submit.sh submits it with the site's settings.
#
# pwg asks SLURM when the job ends, saves every level, and stops rather than start a level that will
# not fit. The job then goes back into the queue, and resumes. So it does if the time limit strikes
# within a level, provided that this start has saved one.
set -eo pipefail
warned='' terminated=''
trap 'warned=yes' USR1     # from scancel --batch --signal=USR1, or sbatch --signal=B:USR1
trap 'terminated=yes' TERM # from the time limit, scancel or pre-emption, which signal the ranks too
# SLURM runs a copy of this file, so its own path says nothing.
# shellcheck source=common.sh
source "${PWG_SLURM:-$SLURM_SUBMIT_DIR/slurm}/common.sh"
load_modules

# The last task of an array has the id that also stands for the whole array.
job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
job=${job:-$SLURM_JOB_ID}
echo "Job $job, start $((${SLURM_RESTART_COUNT:-0} + 1)), $SLURM_NTASKS ranks, $(date)"

resume=(--resume) case=$1 folder='' option=''
for word in "$@"; do
    case ${option:-$word} in
    --out) folder=$word ;;
    --set | --set=*) ;;
    --out=*) folder=${word#--out=} ;;
    # It asks for a new start, but only of the first.
    --force) [[ ${SLURM_RESTART_COUNT:-0} -gt 0 ]] || resume=() ;;
    *.[Tt][Oo][Mm][Ll]) case=$word ;;
    esac
    option=
    [[ $word != --out && $word != --set ]] || option=$word
done
name=${case##*/}
folder=${folder:-${name%.[Tt][Oo][Mm][Ll]}.out}

stamp() { stat --format='%i %y' -- "$folder/$1" 2>/dev/null || true; }
declare -A before
for file in .pwg.lock checkpoint.h5 summary.json; do
    before[$file]=$(stamp $file)
done
# is_new FILE: whether this start has written that file of the output folder.
is_new() {
    local now
    now=$(stamp "$1")
    [[ -n $now && $now != "${before[$1]}" ]]
}

# Prints "timeout" or "cancelled" if SLURM is ending the job.
ending() {
    local state
    state=$(squeue --noheader --states=all --jobs="$job" --format='%T %r' 2>/dev/null) || true
    if [[ $state == *TimeLimit || $state == TIMEOUT* ]]; then
        echo timeout
    elif [[ -n $terminated || (-n $state && $state != RUNNING*) ]]; then
        echo cancelled
    fi
}

is_decided=
decide() {
    [[ -z $is_decided ]] || return 0
    is_decided=yes
    case $(ending) in
    cancelled) return ;;
    timeout)
        if ! is_new checkpoint.h5; then
            echo "No level ended within the time limit. Submit again with more time or more ranks."
            return
        fi
        ;;
    esac
    echo "Requeueing job $job to resume."
    scontrol requeue "$job"
}

"${LAUNCHER[@]}" "$PYTHON" -m pwg run "${resume[@]}" "$@" &
launcher=$!
while kill -0 "$launcher" 2>/dev/null; do
    # Until the run holds its folder, the signal could kill the launcher.
    if [[ -n $warned ]] && is_new .pwg.lock; then
        warned=
        kill -USR1 "$launcher" || true
    fi
    # A phase may outlast the seconds that SLURM still grants, so this cannot wait for the ranks.
    [[ -z $terminated ]] || is_new summary.json || decide
    sleep 0.2 || true
done
status=0
wait "$launcher" || status=$?

# A launcher that ends a late rank reports that, and not how the run ended.
if is_new summary.json; then
    status=$(sed -n 's/^ *"exit_status": \([0-9]*\).*/\1/p' -- "$folder/summary.json")
    [[ $status -ne 3 ]] || decide
elif [[ -n $(ending) ]]; then
    decide
fi
exit "$status"
