# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2034,SC2154 # bats and the tests read and set these
# Each test has an image $DEV in the suite's cluster, which rbd calls $SPEC, with the tenant alice.

load ../cli/helpers

HERE=$BATS_TEST_DIRNAME ROOT=$(realpath "$BATS_TEST_DIRNAME/../../..")
BUILD=$(dirname "${KVSSD_BIN:-$ROOT/build/bin}")
FENCED="the image's lock is gone, and Ceph has blocklisted this process"
export PATH=$BUILD/bin:$PATH PYTHONPATH=$BUILD/python

setup() {
	# Without it, a client would use the machine's own cluster.
	grep -q '^mon host = v2:127\.0\.0\.1:' "$CEPH_CONF"
	declare -gA PID=() URL=()
	cd "$BATS_TEST_TMPDIR" || return
	SPEC=kv/test-$BASHPID
	DEV=rbd://$SPEC T=rbd://$SPEC:alice
	kvctl format "$DEV" --size 256M
	kvctl create "$DEV" alice
}

teardown() {
	local name

	for name in "${!PID[@]}"; do
		# vm/run has to end its guest.
		[[ $name == guest ]] && signal=TERM || signal=KILL
		end "$name" "$signal" || true
	done
	[[ -z ${PAUSED:-} ]] || kill -CONT "$PAUSED"
	tail -n 20 ./*.out ./*.err 2>/dev/null || true
}

# launch NAME COMMAND...: in the background, with its output in NAME.out and NAME.err.
launch() {
	"${@:2}" >"$1.out" 2>"$1.err" 3>&- &
	PID[$1]=$!
}

# end NAME [SIGNAL]: sends that, if any, and returns the exit status.
end() {
	local pid=${PID[$1]}

	unset "PID[$1]"
	[[ -z ${2:-} ]] || kill "-$2" "$pid" 2>/dev/null
	wait "$pid" 2>/dev/null
}

# ends_with STATUS NAME
ends_with() {
	local status=0

	end "$2" || status=$?
	equal "$status" "$1"
}

# eventually COMMAND...
eventually() {
	local deadline=$((SECONDS + ${PATIENCE:-120}))

	until "$@"; do
		((SECONDS < deadline)) || { echo "gave up on: $*" >&2 && return 1; }
		sleep 0.1
	done
}

# has FILE TEXT [TIMES]
has() {
	(($(grep -scF -- "$2" "$1" || true) + 0 >= ${3:-1}))
}

# server NAME [OPTION...]
server() {
	launch "$1" kvssdd "$DEV" --listen 127.0.0.1:0 --memory 64M "${@:2}"
}

# serves NAME: waits for that, sets URL[NAME], and moves the relay's address there.
serves() {
	local address

	eventually has "$1.out" 'listening on'
	read -r _ _ address _ <"$1.out"
	URL[$1]=nvme-tcp://$address
	echo "${address##*:}" >holder.new && mv holder.new holder
}

# standby NAME HOLDER
standby() {
	server "$1" --standby
	eventually has "$1.err" "standing by for kvssdd at ${URL[$2]#*//} (pid ${PID[$2]} on "
}

# Sets RELAY_PORT to one that leads to the last server for which serves has waited.
relay() {
	launch relay "$HERE/relay" holder
	eventually test -s relay.out
	RELAY_PORT=$(<relay.out)
}

# The Ceph client that has the exclusive lock.
lock_address() {
	rbd lock ls "$SPEC" --format json | jq -er '.[0].address'
}

is_blocklisted() {
	[[ $(ceph osd blocklist ls 2>/dev/null) == *"$1 "* ]]
}

is_blocklisted_for_long() {
	local until

	until=$(ceph osd blocklist ls 2>/dev/null | awk -v address="$1" '$1 == address { print $2 }')
	[[ $until ]] && (($(date -d "$until" +%s) > EPOCHSECONDS + 360 * 86400))
}

checksum() {
	rbd export --no-progress "$SPEC" - | cksum
}

# header_osd N: the OSD with that copy of the image's header, where the lease is; 0 is the primary.
header_osd() {
	ceph osd map kv "rbd_header.$(rbd info "$SPEC" --format json | jq -r .id)" --format json |
		jq -e ".acting[$1]"
}

now_ms() {
	echo $((${EPOCHREALTIME/./} / 1000))
}

report() {
	echo "# $*" >&3
}
