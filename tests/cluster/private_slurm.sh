#!/usr/bin/env bash
# Runs a command beside a single-node Slurm of its own, in a network that has only loopback.
# Needs root, and Debian's slurmctld, slurmd, slurm-client, munge and iproute2.
set -euo pipefail

if [ -z "${PRIVATE_SLURM:-}" ]; then
    for tool in slurmctld slurmd sbatch munged ip unshare; do
        command -v "$tool" >/dev/null || { echo "$tool is missing: see the top of $0" >&2; exit 2; }
    done
    PRIVATE_SLURM=$(mktemp -d) exec unshare --net bash "$0" "$@"
fi

home=$PRIVATE_SLURM
node=$(hostname -s)
daemons=()
trap 'kill "${daemons[@]}" 2>/dev/null; wait; rm -r "$home"' EXIT

ip link set lo up
ip address add 127.0.0.2/8 dev lo   # name look-ups need an address besides 127.0.0.1
chmod 755 "$home"
mkdir "$home/state" "$home/spool"
(umask 077 && head -c 128 /dev/urandom >"$home/munge.key")

export SLURM_CONF=$home/slurm.conf
cat >"$SLURM_CONF" <<EOF
ClusterName=private
SlurmctldHost=$node(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$home/munge.socket
SlurmUser=root
StateSaveLocation=$home/state
SlurmdSpoolDir=$home/spool
SlurmctldPidFile=$home/slurmctld.pid
SlurmdPidFile=$home/slurmd.pid
SlurmctldLogFile=$home/slurmctld.log
SlurmdLogFile=$home/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=$node NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=batch Nodes=$node Default=YES State=UP
EOF

munged --foreground --force --key-file="$home/munge.key" --socket="$home/munge.socket" \
    --pid-file="$home/munge.pid" --seed-file="$home/munge.seed" 2>/dev/null &
daemons+=($!)
sleep 1
for daemon in slurmctld slurmd; do
    "$daemon" -D 2>/dev/null &
    daemons+=($!)
done
for _ in $(seq 30); do
    [ "$(sinfo --noheader --format=%T 2>/dev/null)" = idle ] && break
    sleep 1
done

"$@"
