# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154,SC2034 # run sets and reads these
# The part of run for --bus pcie and board: hot-plug slots, and the board's process.
#
# QEMU does not connect again to a server that has restarted, and 11.1 aborts when a
# vfio-user device with MSI-X is deleted. So a device whose server has gone stays where
# it is, without power, and the next one goes into the next slot.

SLOTS=32 slot=0 board_pid=''

# The board answers nothing while it mounts, and a busy machine can stretch that.
device_json() {
	printf '{"driver":"vfio-user-pci","bus":"bay%d","x-msg-timeout":120000,' $slot
	printf '"socket":{"type":"unix","path":"%s"}}' "$work/slot.sock"
}

# Adds to the arrays qemu and qemu_extra. The device comes last, after any IOMMU.
add_slots() {
	local i port

	mkfifo "$work"/monitor.{in,out}
	exec {to_monitor}<>"$work/monitor.in" {from_monitor}<>"$work/monitor.out"
	echo '{"execute":"qmp_capabilities"}' >&"$to_monitor"
	qemu+=(-object "memory-backend-memfd,id=ram,size=$memory,share=on"
		-machine memory-backend=ram -global ICH9-LPC.acpi-pci-hotplug-with-bridge-support=off
		-chardev "pipe,id=monitor,path=$work/monitor" -qmp chardev:monitor)
	for ((i = 0; i < SLOTS; i++)); do
		port=pcie-root-port,id=bay$i,slot=$i,addr=1$((i / 8)).$((i % 8))
		qemu+=(-device "$port,multifunction=on,io-reserve=0")
	done
	qemu_extra+=(-device "$(device_json)")
}

insert_device() {
	if ((++slot == SLOTS)); then
		echo "vm: a device on PCIe can restart only $((SLOTS - 1)) times" >&2
		return 1
	fi
	echo "{\"execute\":\"device_add\",\"id\":\"add\",\"arguments\":$(device_json)}" >&"$to_monitor"
	while read -r -t 150 -u "$from_monitor" && [[ $REPLY != *'"id": "add"'* ]]; do :; done
	[[ $REPLY == *'"return"'* ]] || ! echo "vm: $REPLY" >&2
}

# QEMU reports each access to a device whose server the guest has had killed.
divert_slot_errors() {
	local line

	while IFS= read -r line; do
		if [[ $line == *@(vfio|server closed socket|failed to read header|Unable to write to socket)* ]]; then
			echo "$line" >>"$work/slot.log"
		else
			echo "$line"
		fi
	done
}

start_board() {
	mkfifo "$work"/board.{in,out}
	"$build/cosmos/board-server" "$work/slot.sock" "$size" <"$work/board.in" \
		>"$work/board.out" 2>>"$work/kvssdd.log" &
	board_pid=$!
	exec {to_board}>"$work/board.in" {from_board}<"$work/board.out"
	serve_board_request start && nqns[0]=$REPLY
}

# Its flash is in its memory, so the process stays, and only the board's power goes.
serve_board_request() {
	case $1 in
	pause) kill -STOP "$board_pid" ;;
	resume) kill -CONT "$board_pid" ;;
	start | stop | kill)
		kill -CONT "$board_pid" && (echo "$1" >&"$to_board") && read -r -u "$from_board"
		;;
	*) false ;;
	esac
}

# Fails if it had ended by itself, as it does when the firmware breaks a rule.
stop_board() {
	local pid=$board_pid status=0

	[[ $pid ]] || return 0
	board_pid=''
	kill -KILL "$pid" 2>/dev/null
	wait "$pid" 2>/dev/null || status=$?
	((status == 137))
}
