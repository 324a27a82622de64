#!/usr/bin/env bash
# Runs a dadmm command on several hosts over ssh, with the environment that has dadmm activated:
#     launch/hosts.sh HOSTFILE run CONFIG [OPTION]...
# HOSTFILE has one host per line, as `name`, `name:RANKS` or `name slots=RANKS`. Every host needs the same
# environment and working folder under the same paths. MPIEXEC names another launcher than the one on the
# PATH, and MPIEXEC_FLAGS adds to its flags.
set -euo pipefail

fail() {
    echo "error: $1" >&2
    exit 2
}

[ $# -ge 2 ] || fail "usage: $0 HOSTFILE run CONFIG [OPTION]..."
hostfile=$1
shift
[ -f "$hostfile" ] || fail "there is no file $hostfile"
dadmm=$(command -v dadmm) || fail "dadmm is not on the PATH; activate its environment"
mpiexec=$(command -v "${MPIEXEC:-mpiexec}") || fail "${MPIEXEC:-mpiexec} is not on the PATH"

hosts='' ranks=0 number=0
entry='^[[:space:]]*([[:alnum:]_][[:alnum:]_.-]*)((:|[[:space:]]+slots=)([1-9][0-9]*))?[[:space:]]*$'
while IFS= read -r line || [ -n "$line" ]; do
    number=$((number + 1))
    line=${line%%#*}
    [[ $line =~ [^[:space:]] ]] || continue
    [[ $line =~ $entry ]] || fail "$hostfile, line $number: expected name, name:RANKS or name slots=RANKS"
    hosts+=",${BASH_REMATCH[1]}:${BASH_REMATCH[4]:-1}"
    ranks=$((ranks + ${BASH_REMATCH[4]:-1}))
done < "$hostfile"
[ "$ranks" -gt 0 ] || fail "$hostfile names no host"

case $("$mpiexec" --version 2>&1) in
    *"Open MPI"* | *OpenRTE*) placement=(--host "${hosts#,}" --oversubscribe) ;;
    *) placement=(-hosts "${hosts#,}") ;;
esac
read -r -a flags <<< "${MPIEXEC_FLAGS:-}"
exec "$mpiexec" "${placement[@]}" ${flags[@]+"${flags[@]}"} -n "$ranks" "$dadmm" "$@"
