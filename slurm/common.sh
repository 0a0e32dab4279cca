# shellcheck shell=bash
# Shared by the scripts in this folder: reads the site's settings, and submits with them.

PWG_SLURM=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
PWG_SITE=$(realpath -e -- "${PWG_SITE:-$PWG_SLURM/site.sh}")
export PWG_SLURM PWG_SITE
# shellcheck source=site.sh
source "$PWG_SITE"

# Prints the calling script's opening comment, and exits with the status given.
usage() {
    sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0" >&2
    exit "$1"
}

# submit SBATCH_ARGUMENT...: prints the new job's id.
submit() {
    local id
    id=$(sbatch --parsable --export=ALL ${ACCOUNT:+"--account=$ACCOUNT"} \
        ${PARTITION:+"--partition=$PARTITION"} "${SBATCH_OPTIONS[@]}" "$@") || return
    echo "${id%%;*}"
}
