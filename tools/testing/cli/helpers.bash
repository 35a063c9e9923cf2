# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2034,SC2154 # bats reads and sets these
#
# Each test starts in an empty folder with a device $DEV, and on it an empty
# tenant $T whose name is $NAME. The environment chooses the device:
#
#   KVSSD_TEST_TRANSPORT   image (the default), or tcp for a kvssdd of its own
#   KVSSD_TEST_DEVICE      an existing device instead, such as /dev/kvssdctl0;
#                          only tenants that the tests made are touched
#   KVSSD_TEST_MODE        lsm (the default) or hash
#   KVSSD_BIN              where kvctl and kvssdd are; else build/bin, else PATH
#
# A file that needs its own setup or teardown calls common_setup and
# common_teardown from them.

bats_require_minimum_version 1.5.0

ROOT=${BASH_SOURCE[0]%/tools/testing/cli/*}
PATH=${KVSSD_BIN:-$ROOT/build/bin}:$PATH
MODE=${KVSSD_TEST_MODE:-lsm}
case ${KVSSD_TEST_DEVICE:-} in
'') TRANSPORT=${KVSSD_TEST_TRANSPORT:-image} ;;
/dev/kvssdctl*) TRANSPORT=driver ;;
*) TRANSPORT=external ;;
esac

setup() {
	common_setup
}

teardown() {
	common_teardown
}

common_setup() {
	cd "$BATS_TEST_TMPDIR" || return
	MADE=()
	IMAGE=$BATS_TEST_TMPDIR/device.img
	DEV=${KVSSD_TEST_DEVICE:-$IMAGE}
	[[ -n ${KVSSD_TEST_DEVICE:-} ]] || kvctl format "$IMAGE" --size 1G 2>/dev/null
	[[ $TRANSPORT != tcp ]] || start_server
	new_tenant T
	NAME=${MADE[0]}
}

common_teardown() {
	local name

	if [[ -n ${KVSSD_TEST_DEVICE:-} ]]; then
		for name in "${MADE[@]}"; do
			kvctl destroy "$DEV" "$name" --force 2>/dev/null || true
		done
	fi
	[[ -z ${SERVER:-} ]] || stop_server KILL || true
	rm -f "$IMAGE"
}

# tenant_path VARIABLE NAME: sets VARIABLE to the TENANT of that name on $DEV.
tenant_path() {
	case $DEV in
	/dev/kvssdctl*) printf -v "$1" /dev/kvssd/by-name/%s "$2" ;;
	nvme-tcp://*) printf -v "$1" %s/%s "$DEV" "$2" ;;
	*) printf -v "$1" %s:%s "$DEV" "$2" ;;
	esac
}

# new_name VARIABLE: a tenant name that is free, and that teardown destroys.
new_name() {
	printf -v "$1" test-%s-%s $$ ${#MADE[@]}
	MADE+=("${!1}")
}

# new_tenant VARIABLE [OPTION...]: creates a tenant, and sets VARIABLE to it.
new_tenant() {
	local fresh

	new_name fresh
	kvctl create "$DEV" "$fresh" --mode "$MODE" "${@:2}" 2>/dev/null
	tenant_path "$1" "$fresh"
}

# Serves $IMAGE as $DEV, on the port that it had before or else on a free one.
start_server() {
	local attempt port tick

	for ((attempt = 0; attempt < 20; attempt++)); do
		port=${PORT:-$((20000 + RANDOM % 12000))}
		kvssdd "$IMAGE" --listen "127.0.0.1:$port" --memory 64M >>server.log 2>&1 3>&- &
		SERVER=$!
		for ((tick = 0; tick < 3000; tick++)); do
			kill -0 "$SERVER" 2>/dev/null || break
			if listens "$SERVER" "$port"; then
				PORT=$port DEV=nvme-tcp://127.0.0.1:$port
				return
			fi
			sleep 0.01
		done
		stop_server KILL || true
	done
	cat server.log >&2
	return 1
}

# listens PID PORT: judged without connecting, since the port may be another's.
listens() {
	local inode

	inode=$(awk -v address="$(printf 0100007F:%04X "$2")" \
		'$2 == address && $4 == "0A" { print $10; exit }' /proc/net/tcp)
	[[ -n $inode && -n $(find "/proc/$1/fd" -lname "socket:\[$inode\]" 2>/dev/null) ]]
}

# stop_server SIGNAL: returns the server's exit status.
stop_server() {
	local pid=$SERVER

	SERVER=
	kill "-$1" "$pid" 2>/dev/null
	wait "$pid" 2>/dev/null
}

# After this, the device knows only what was durable.
crash_any_server() {
	[[ $TRANSPORT == tcp ]] || return 0
	stop_server KILL || true
	start_server
}

# only_on TRANSPORT...: skips the test on the others.
only_on() {
	[[ " $* " == *" $TRANSPORT "* ]] || skip "only on: $*"
}

needs_data() {
	[[ -n ${KVSSD_DATA:-} ]] || skip "KVSSD_DATA is not set"
}

# equal ACTUAL EXPECTED
equal() {
	[[ $1 == "$2" ]] && return
	printf 'expected: %s\n  actual: %s\n' "$2" "$1" >&2
	return 1
}

# contains TEXT PART
contains() {
	[[ $1 == *"$2"* ]] && return
	printf 'expected a part: %s\n             of: %s\n' "$2" "$1" >&2
	return 1
}

# prints EXPECTED COMMAND...: it succeeds, and that is its stdout.
prints() {
	local actual

	actual=$("${@:2}") || return
	equal "$actual" "$1"
}

# fails STATUS PART COMMAND...: that status, PART in stderr, and nothing on stdout.
fails() {
	local actual=0 said

	"${@:3}" >"$BATS_TEST_TMPDIR/.stdout" 2>"$BATS_TEST_TMPDIR/.stderr" || actual=$?
	said=$(<"$BATS_TEST_TMPDIR/.stderr")
	equal "status $actual: $said" "status $1: $said" && contains "$said" "$2" &&
		equal "$(<"$BATS_TEST_TMPDIR/.stdout")" ''
}

# on_terminal COMMAND: runs a shell command on a pseudo-terminal, and prints that.
on_terminal() {
	SHELL=$BASH TERM=xterm script --quiet --return --command "$1" /dev/null
}

# field NAME [TARGET]: that member of stat --json, by default of $T.
field() {
	local pattern="\"$1\":\"?([^,\"}]*)"

	[[ $(kvctl stat "${2:-$T}" --json) =~ $pattern ]] && echo "${BASH_REMATCH[1]}"
}

# finds "KEY..." ARGUMENT...: find on $T gives those keys, in any order.
finds() {
	local keys

	keys=$(kvctl find "$T" "${@:2}" --keys) || return
	keys=$(LC_ALL=C sort <<<"$keys")
	equal "${keys//$'\n'/ }" "$1"
}

# orders "KEY..." COMMAND ARGUMENT...: find or scan on $T gives those keys, in that order.
orders() {
	local keys

	keys=$(kvctl "$2" "$T" "${@:3}" --keys) || return
	equal "${keys//$'\n'/ }" "$1"
}

# says PART COMMAND...: it succeeds, with PART in stderr; an empty PART means no message.
says() {
	local said

	said=$("${@:2}" 2>&1 >/dev/null) || return
	if [[ -n $1 ]]; then contains "$said" "$1"; else equal "$said" ''; fi
}

# fill COUNT [TENANT]: records k00001 and up, of about 300 bytes, with attributes n and odd.
fill() {
	awk -v count="$1" 'BEGIN {
		for (n = 1; n <= count; n++)
			printf "{\"id\":\"k%05d\",\"n\":%d,\"odd\":%d,\"pad\":\"%0256d\"}\n", n, n, n % 2, n
	}' | kvctl load "${2:-$T}" - --key id 2>/dev/null
}
